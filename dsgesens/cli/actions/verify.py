"""`dsgesens verify`"""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from dsgesens.cli import texts
from dsgesens.cli.delivery import deliver_report, plot_path, report_path, save_figure
from dsgesens.cli.flags import TASKS, Flags, names
from dsgesens.cli.inputs import audit_from, covariance_from, given
from dsgesens.dsge.model import Model
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.origin import Origin
from dsgesens.report.layout import page
from dsgesens.trust.expressions import Expression

_FOR_SHIFTS = {
    "shifts": "--shift",
    "plot": "--plot",
    "tolerance": "--tolerance",
    "refine": "--refine",
}


def run(flags: Flags, warnings: list[str]) -> str:
    output, plot = report_path(flags), plot_path(flags)
    shifts, bounds = texts.shifts(flags["shifts"]), texts.intervals(flags["bounds"], "--bounds")
    errors = {
        "sd": texts.assignments(flags["sd"], "--sd", "delta=0.005"),
        "ranges": texts.intervals(flags["ranges"], "--range"),
        "covariance": covariance_from(flags),
    }
    errors = given(errors, errors)
    confirm = flags["reestimate"] is not False and flags["periods"] is None
    shifting = _wants_shifts(flags, bool(errors), confirm)
    tables: list[Any] = [shifts, bounds, *errors.values()]
    named = [name for each in tables if hasattr(each, "keys") for name in each]
    if flags["reestimate"] is False and flags["confirm"] is None:
        flags = flags | {"confirm": False}
    early = partial(_check_early, flags=flags, named=named)
    audit = audit_from(flags | {"sd": None}, warnings, early)

    checks: list[Any] = []
    if errors:
        checks.append(audit.standard_errors(flags["quantities"] or None, **errors))
        audit = audit._for_findings(checks[0].to_dict()["sd"])
    if flags["advice"]:
        checks.append(audit.advice())
    for number, claim in enumerate(flags["claims"] or [], 1):
        options = {**errors, **given(flags, ["within"]), **_tasks(flags, f"claim-{number}")}
        checks.append(audit.breakdown(claim, bounds=bounds, confirm=confirm, **options))
    if shifting:
        options = given(flags, ["tolerance", "refine", *names(TASKS)])
        checks.insert(0, audit.verify(shifts=shifts, **options))
    if plot is not None:
        from dsgesens.report.verification_plots import panels

        save_figure(panels(checks[0].to_dict(), checks[0]._names()), plot)
    return deliver_report(page(*map(repr, checks)), audit, checks, flags, warnings, output)


def _wants_shifts(flags: Flags, uncertain: bool, confirm: bool) -> bool:
    """Refuses any flag that would have no effect."""
    if flags["quantities"] and not uncertain:
        raise DsgesensError("--quantity needs --sd, --range or --covariance.")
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


def _check_early(model: Model, flags: Flags, named: list[str]) -> None:
    """Raise what a mistyped name or claim would, before the wait for an estimation."""
    model._calibration.check_names(dict.fromkeys(named))
    origin = Origin(model._calibration.values)
    origin.model = model
    for key in ("quantities", "claims"):
        for text in flags[key] or []:
            with suppress(SolutionError):  # the estimates may have a solution all the same
                Expression(text, origin, is_claim=key == "claims")(model._calibration.parameters)


def _tasks(flags: Flags, label: str) -> dict[str, Any]:
    options = given(flags, names(TASKS))
    return options | {"folder": Path(options["folder"]) / label} if "folder" in options else options
