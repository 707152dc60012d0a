"""What `verify` does."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dsgesens.audits.saving import check_suffix
from dsgesens.cli.actions import audit_from
from dsgesens.cli.delivery import deliver, output_path
from dsgesens.cli.inputs import Flags, given, merged
from dsgesens.cli.task_flags import task_options
from dsgesens.data.matrices import read_matrix
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.model import Model
from dsgesens.origin import Origin
from dsgesens.report.layout import page
from dsgesens.storage import check_writable, replacing
from dsgesens.trust.expressions import Expression
from dsgesens.trust.verification import Verification

_FOR_SHIFTS = {
    "shifts": "--shift",
    "plot": "--plot",
    "tolerance": "--tolerance",
    "refine": "--refine",
}


def verify(flags: Flags, warnings: list[str]) -> str:
    output = output_path(flags, report=True)
    plot = None if flags["plot"] is None else Path(flags["plot"]).expanduser()
    if plot is not None:
        check_suffix("--plot", plot, (".png", ".pdf", ".svg"))
        check_writable(plot)
    shifts = by_name(flags["shifts"], "--shift", "delta=0.01 or delta=-0.01,0.02", shift_list)
    bounds = by_name(flags["bounds"], "--bounds", "delta=0:0.1", _ends)
    errors = {
        "sd": by_name(flags["sd"], "--sd", "delta=0.005", float),
        "ranges": by_name(flags["ranges"], "--range", "delta=0.02:0.03", _ends),
        "covariance": covariance_from(flags["covariance"]),
    }
    errors = {name: value for name, value in errors.items() if value is not None}
    confirm = flags["reestimate"] is not False and flags["periods"] is None
    shifting = _wants_shifts(flags, bool(errors), confirm)
    tables: list[Any] = [shifts, bounds, *errors.values()]
    named = [name for each in tables if hasattr(each, "keys") for name in each]
    audit = audit_from(flags, warnings, lambda model: _check_early(model, flags, named))

    results: dict[str, Any] = {"model": audit._subject().name}
    checks: list[Any] = []
    if errors:
        checks.append(audit.standard_errors(flags["quantities"] or None, **errors))
        results["standard_errors"] = checks[-1].to_dict()
    if flags["advice"]:
        checks.append(audit.advice())
        results["advice"] = checks[-1].to_dict()
    for number, claim in enumerate(flags["claims"] or [], 1):
        options = {**errors, **given(flags, ["within"]), **_tasks(flags, f"claim-{number}")}
        checks.append(audit.breakdown(claim, bounds=bounds, confirm=confirm, **options))
        results.setdefault("breakdowns", []).append(checks[-1].to_dict())
    if shifting:
        options = {**given(flags, ["tolerance", "refine"]), **task_options(flags)}
        checks.insert(0, audit.verify(shifts=shifts, **options))
        results["verification"] = checks[0].to_dict()
        if plot is not None:
            _draw(checks[0], plot)
    results["warnings"] = merged(audit.warnings, warnings)
    text = page(*map(repr, checks))
    return deliver(results, lambda _: text, flags, warnings, output, audit=audit, checks=checks)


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
    options = task_options(flags)
    return options | {"folder": Path(options["folder"]) / label} if "folder" in options else options


def by_name(
    texts: list[str] | None, flag: str, example: str, read: Callable[[str], Any]
) -> dict[str, Any] | None:
    found: dict[str, Any] = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in found:
            raise DsgesensError(f"{flag} names {name} twice.")
        try:
            found[name] = read(value)
        except ValueError:
            raise DsgesensError(f"Write {flag} as in {example}, not as '{text}'.") from None
    return found or None


def shift_list(text: str) -> float | list[float]:
    """A comma or a sign makes it a list of the very shifts to try."""
    if "," in text or text.startswith(("+", "-")):
        return [float(part) for part in text.split(",") if part.strip()]
    return float(text)


def _ends(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return float(low), float(high)


def covariance_from(name: str | None) -> Any:
    return None if name is None else read_matrix(name, "covariance")


def _draw(verification: Verification, path: Path) -> None:
    from dsgesens.report.verification_plots import panels

    figure = panels(verification.to_dict(), verification._names())
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=130)
