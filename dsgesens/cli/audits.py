"""`dsgesens audit`, `verify` and `jacobians`"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from dsgesens.cli import inputs
from dsgesens.cli.delivery import deliver_report, plot_path, report_path, saved_figure
from dsgesens.cli.flags import TASKS, WORKERS, Flags, names
from dsgesens.cli.inputs import assignments, audit_from, covariance_from, given, split_names
from dsgesens.dsge.model import Model, calibration_of
from dsgesens.errors import DsgesensError
from dsgesens.estimation.hyperparameters import is_hyperparameter
from dsgesens.readers.data import read_parameter_values
from dsgesens.readers.data.matrices import locate, read_matrix
from dsgesens.report.blocks import Page, Paragraph, Table, page, panel_grid
from dsgesens.report.display import Displayed, page_of
from dsgesens.report.results import Cells
from dsgesens.report.sentences import number
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.auditing import audit_jacobians, restated, with_warnings
from dsgesens.sensitivity.quantities.forms import Claim, labelled, quantity_of, vocabulary_of
from dsgesens.storage import without_nonfinite


class QuantityEffects(Displayed, key="quantities"):
    def __init__(self, audit: Audit, values: dict[str, float] | None, A: Any, B: Any) -> None:
        """Without `values` there are no elasticities."""
        effects = audit.propagate(values, A=A, B=B)
        self._tables = {name: effects[name] for name in ("direct", "indirect", "total")}
        if values:
            self._tables["elasticity"] = audit.propagate(values, A=A, B=B, scale="elasticity").total

    def _page(self) -> Page:
        effects = self.to_dict()
        rows = [
            (quantity, name, *(number(each[quantity][name], ".3g") for each in effects.values()))
            for quantity, row in effects["total"].items()
            for name in row
        ]
        headers = ("quantity", "calibrated", *effects)
        title = "Change per unit of a calibrated value"
        table = Table(title, headers, rows, "<<" + ">" * len(effects))
        return page(Paragraph("Quantities of interest"), table)

    def to_dict(self) -> dict[str, Cells]:
        return {name: without_nonfinite(_rows(table)) for name, table in self._tables.items()}


def _rows(table: pd.Series | pd.DataFrame) -> Cells:
    if isinstance(table, pd.Series):
        return {"value": table.to_dict()}
    return {str(name): row for name, row in table.to_dict("index").items()}


def run_audit(flags: Flags, warnings: list[str]) -> str:
    output, audit = report_path(flags), audit_from(flags, warnings)
    checks = [audit.influences(**given(flags, names(WORKERS)))] if flags["influences"] else []
    page = page_of(with_warnings(audit, warnings), *checks)
    return deliver_report(page, audit, checks, flags, warnings, output)


_FOR_SHIFTS = {
    "shifts": "--shift",
    "plot": "--plot",
    "tolerance": "--tolerance",
    "refine": "--refine",
}


def run_verify(flags: Flags, warnings: list[str]) -> str:
    output, plot = report_path(flags), plot_path(flags)
    shifts, bounds = inputs.shifts(flags["shifts"]), inputs.intervals(flags["bounds"], "--bounds")
    errors = {
        "sd": inputs.assignments(flags["sd"], "--sd", "delta=0.005"),
        "ranges": inputs.intervals(flags["ranges"], "--range"),
        "covariance": covariance_from(flags),
    }
    errors = given(errors, errors)
    confirm = flags["reestimate"] is not False and flags["periods"] is None
    shifting = _wants_shifts(flags, bool(errors), confirm)
    tables: list[Any] = [shifts, bounds, *errors.values()]
    named = [name for each in tables if hasattr(each, "keys") for name in each]
    # With uncertain values the quantities join the estimates, and otherwise they replace them.
    early = partial(_check_early, flags=flags, named=named, as_rows=not errors)
    own = {"quantities": None if errors else flags["quantities"], "sd": None, "confirm": False}
    audit, checks = audit_from(flags | own, warnings, early), list[Any]()
    if errors:
        checks.append(audit.standard_errors(inputs.quantities_from(flags), **errors))
    if output or flags["json"]:  # only a report has the findings
        wanted = bool(flags["confirm"]) if flags["reestimate"] is False else flags["confirm"]
        audit = restated(audit, wanted, checks[0].to_dict()["sd"] if errors else None)
    if flags["advice"]:
        checks.append(audit.advice())
    for count, claim in enumerate(flags["claims"] or [], 1):
        options = {**errors, **given(flags, ["within"]), **_tasks(flags, f"claim-{count}")}
        checks.append(audit.breakdown(claim, bounds=bounds, confirm=confirm, **options))
    if shifting:
        options = given(flags, ["tolerance", "refine", *names(TASKS)])
        checks.insert(0, audit.verify(shifts=shifts, **options))
    if plot is not None:
        rows, columns = panel_grid(len(shifted := checks[0].ranges.index))
        with saved_figure(plot, 4.2 * columns, 3.4 * rows) as figure:
            for place, name in enumerate(shifted, 1):
                checks[0].plot(figure.add_subplot(rows, columns, place), calibrated=name)
    return deliver_report(page_of(*checks), audit, checks, flags, warnings, output)


def _wants_shifts(flags: Flags, uncertain: bool, confirm: bool) -> bool:
    """Refuses any flag that would have no effect."""
    if (flags["bounds"] or flags["within"] is not None) and not flags["claims"]:
        raise DsgesensError("--bounds and --within need a --claim.")
    asked = [flag for name, flag in _FOR_SHIFTS.items() if flags[name] not in (None, [])]
    asked += ["--reestimate"] if flags["reestimate"] else []
    others = uncertain or flags["claims"] or flags["advice"]
    if not confirm and (asked or not others):
        obstacle = "--no-reestimate" if flags["periods"] is None else "--periods"
        raise DsgesensError(
            f"{asked[0]} cannot be used with {obstacle}."
            if asked
            else f"With {obstacle} there is nothing to check. Add --sd, --claim or --advice."
        )
    return bool(asked) or not others


def _check_early(model: Model, flags: Flags, named: list[str], as_rows: bool) -> None:
    """Raise what a mistyped name or claim would, before the wait for an estimation."""
    calibration_of(model).check_names(dict.fromkeys(n for n in named if not is_hyperparameter(n)))
    texts = inputs.quantities_from(flags)
    quantities = labelled(quantity_of(texts, vocabulary_of(model))) if texts else None
    for text in flags["claims"] or []:
        Claim.of(text, vocabulary_of(model, quantities if as_rows else None))


def _tasks(flags: Flags, label: str) -> dict[str, Any]:
    options = given(flags, names(TASKS))
    return options | {"folder": Path(options["folder"]) / label} if "folder" in options else options


# By flag, the variable that is looked for in a file that holds several.
_MATRICES = {"g": "G", "d": "D", "w": "W", "direct": "A", "indirect": "B"}
_MATRICES |= {"covariance": "covariance", "residuals": "residuals"}


def run_jacobians(flags: Flags, warnings: list[str]) -> str:
    sources = _sources(flags)
    output = report_path(flags, [locate(s)[0] for s in sources.values()])
    found = {flag: read_matrix(source, _MATRICES[flag]) for flag, source in sources.items()}
    audit = audit_jacobians(
        found["g"],
        found["d"],
        found.get("w", flags["w"]),
        _values("--estimated", flags["estimated"]),
        _values("--calibrated", flags["calibrated"]),
        covariance=found.get("covariance"),
        residuals=found.get("residuals"),
        simulations=flags["simulations"],
        accuracy=flags["accuracy"],
        name=locate(sources["g"])[0].name,
    )
    checks: list[Any] = []
    if "direct" in found:
        values = flags["quantities"] and _values("--quantities", flags["quantities"])
        checks.append(QuantityEffects(audit, values, found["direct"], found["indirect"]))
    if flags["generalise"] is not None:
        checks.append(audit.generalise(split_names(flags["generalise"])))
    page = page_of(with_warnings(audit, warnings), *checks)
    return deliver_report(page, audit, checks, flags, warnings, output)


def _sources(flags: Flags) -> dict[str, str]:
    sources = {flag: flags[flag] for flag in _MATRICES if flags[flag] is not None}
    if flags["d"] is None:
        path, name = locate(flags["g"])
        if name or path.suffix.lower() not in (".mat", ".npz"):
            raise DsgesensError("Give G, D and W: three files, or one .mat or .npz with all three.")
        sources |= {"d": flags["g"], "w": flags["g"]}
    elif flags["w"] is None:
        raise DsgesensError("Give W after G and D: a file, or identity, diagonal or optimal.")
    elif flags["w"] in ("identity", "diagonal", "optimal"):
        del sources["w"]
    given = [flag for flag in ("direct", "indirect", "quantities") if flags[flag] is not None]
    if given and given[:2] != ["direct", "indirect"]:
        raise DsgesensError("Quantities of interest need both --direct and --indirect.")
    return sources


def _values(flag: str, text: str) -> dict[str, float]:
    if "=" not in text or locate(text)[0].is_file():
        if "." not in text:
            raise DsgesensError(f"{flag} needs values, as in a=1,b=2, or a file; not '{text}'.")
        return read_parameter_values(text)
    return assignments(text.split(","), flag, "a=1,b=2") or {}
