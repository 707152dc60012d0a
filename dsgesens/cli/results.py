"""`dsgesens results`"""

from contextlib import suppress
from dataclasses import replace
from typing import Any
from warnings import catch_warnings

from dsgesens.arguments import positive_number
from dsgesens.cli import inputs
from dsgesens.cli.delivery import keeping_results, report_path
from dsgesens.cli.flags import DATA, METHOD, MODEL, SEARCH, WORKERS, Flags, names
from dsgesens.cli.inputs import data_from, given, refuse
from dsgesens.dsge.model import Model, calibration_of
from dsgesens.dsge.of_model import OfModel
from dsgesens.errors import DataError, DsgesensError, ModelError, SolutionError
from dsgesens.outputs.computing import results
from dsgesens.outputs.pages import summary
from dsgesens.outputs.paths import UsualPaths
from dsgesens.outputs.result import paper_of
from dsgesens.outputs.subject import Subject
from dsgesens.report.display import terminal_text
from dsgesens.sensitivity.quantities.forms import quantity_of, vocabulary_of
from dsgesens.sensitivity.robustness.uncertainty import checked_deviations
from dsgesens.sensitivity.saving import write_report

_SEARCHING = names(METHOD, SEARCH, WORKERS)


def run_results(flags: Flags, warnings: list[str]) -> str:
    output = report_path(flags)
    choices = {
        "quantities": inputs.quantities_from(flags),
        "sd": inputs.assignments(flags["sd"], "--sd", "delta=0.005"),
        "variables": inputs.split_names(flags["variables"]),
        **given(flags, ["level", "periods", "forecast", "seed"]),
    }
    if choices["quantities"]:
        refuse(flags, ["variables", "periods", "forecast"], "--quantity")
    subject, data = _subject(flags, choices, warnings)
    paper = paper_of(results(subject, **data, **choices))
    notes = list(dict.fromkeys([*paper.tables.warnings, *warnings]))
    paper = replace(paper, tables=replace(paper.tables, warnings=notes))
    if output is not None:
        with keeping_results():
            write_report(output, paper, paper.model, None, flags["figures"])
    return paper.json().rstrip() if flags["json"] else terminal_text(summary(paper.tables))


def _subject(flags: Flags, choices: Flags, warnings: list[str]) -> tuple[Any, Flags]:
    """With the data and their options, if it has none of its own."""
    if flags["model"].lower().endswith(".nc"):
        refuse(flags, ["data", "estimate", *_SEARCHING, *names(MODEL, DATA)], "saved draws")
        return flags["model"], {}
    if (fit := inputs.saved_fit_from(flags, ["estimate", *_SEARCHING])) is not None:
        return fit, {}
    model = inputs.model_from(flags)
    own_data = calibration_of(model).definition.options.datafile
    can_estimate = model.estimated and (flags["data"] or flags["datafile"] or own_data)
    if flags["estimate"] is False:
        refuse(flags, _SEARCHING, "--no-estimate")
    elif can_estimate or given(flags, ["estimate", *_SEARCHING]):
        _check_early(model, data_from(flags), choices)
        return inputs.fit_from(model, flags, warnings), {}
    return model, data_from(flags)


def _check_early(model: Model, options: Flags, choices: Flags) -> None:
    """Raise what a mistyped name, date or number would, before the wait for an estimation."""
    uncertain = checked_deviations(choices["sd"])
    calibration_of(model).check_names(uncertain)
    for name in set(uncertain) & set(model.estimated):
        raise DsgesensError(f"{name} is estimated, so --sd cannot name it.")
    positive_number("level", choices.get("level", 0.5), 1)
    # The estimation tells of the model and the data, and knows which faults matter to its method.
    with catch_warnings(action="ignore"), suppress(DataError, ModelError, SolutionError):
        objective = Subject.of(model, options.pop("data"), options, None).objective
        assert isinstance(objective, OfModel)
        if choices["quantities"]:
            quantity_of(choices["quantities"], vocabulary_of(objective))
        else:
            UsualPaths.of(objective, *map(choices.get, ("variables", "periods", "forecast")))
