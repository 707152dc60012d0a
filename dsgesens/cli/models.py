"""`dsgesens models`, `check`, `solve` and `estimate`"""

from dataclasses import replace
from typing import Any

from dsgesens.cli.delivery import deliver_results, destination, keeping_results
from dsgesens.cli.flags import WORKERS, Flags, names
from dsgesens.cli.inputs import data_from, fit_from, given, model_from, saved_fit_from
from dsgesens.dsge.checking import check_model
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model_pages import check_page, solution_page
from dsgesens.dsge.solution_results import solution_results
from dsgesens.errors import DsgesensError, Unwritten, warn
from dsgesens.readers.shipped import DESCRIPTIONS, shipped_path
from dsgesens.report.blocks import Page
from dsgesens.report.display import page_of
from dsgesens.storage import CHECK, SOLUTION, to_json, without_nonfinite


def run_models(flags: Flags, warnings: list[str]) -> str:
    if flags["json"]:
        found = {
            name: {"description": description, "path": str(shipped_path(name))}
            for name, description in DESCRIPTIONS.items()
        }
        return to_json(found).rstrip()
    return "\n".join(f"{name:15}{description}" for name, description in DESCRIPTIONS.items())


def run_check(flags: Flags, warnings: list[str]) -> str:
    output = destination(flags, "output", [".json"])
    results = check_model(model_from(flags), **data_from(flags))
    return deliver_results(results, check_page, flags, warnings, output, CHECK)


def run_solve(flags: Flags, warnings: list[str]) -> str:
    output, fit = destination(flags, "output", [".json"]), saved_fit_from(flags)
    if not isinstance(fit, Fit | None):
        raise DsgesensError(
            f"{flags['model']} holds no model to solve, as only a fit of a model's likelihood "
            "does. Give the model file, and the estimates with --set."
        )
    results = solution_results(fit or model_from(flags), flags["irf"] or [], flags["periods"])
    return deliver_results(
        without_nonfinite(results), solution_page, flags, warnings, output, SOLUTION
    )


def run_estimate(flags: Flags, warnings: list[str]) -> str:
    output = destination(flags, "output", [".json"])
    fit = fit_from(model_from(flags), flags, warnings, intervals=not flags["intervals"])
    if output is not None:
        with keeping_results():
            fit.save(output)
    results: Any = fit.to_dict()
    intervals: Page = []
    if flags["intervals"]:
        try:
            found = fit.profile_intervals(**given(flags, names(WORKERS)))
            results["profile_intervals"], intervals = found.to_dict(), page_of(found)
        except DsgesensError as error:  # the estimates are shown all the same
            warn(str(error), category=Unwritten)
    return deliver_results(
        results,
        lambda told: [*page_of(replace(fit, warnings=told["warnings"])), *intervals],
        flags,
        warnings,
    )
