"""The results of a fit as plain values, and the page of a likelihood's fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict, cast

from dsgesens.estimation.interval_pages import ProfileIntervalsResults, beside_bounds
from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, attached_lines, page
from dsgesens.report.results import Number, Titled, Values
from dsgesens.report.sentences import listed, number, ranked

NOT_CONVERGED = "NOT CONVERGED: these values are not an optimum. See the warnings below."
FROM_HESSIAN = "Standard errors are from the Hessian."
_METHODS = {"ml": "Maximum likelihood", "mode": "Posterior mode"}
_TIE = 1e-3  # in log points


class FitResults(Titled):
    """A fit as plain values. Each kind of fit adds keys of its own."""

    method: str
    converged: bool
    estimates: Values
    standard_errors: Values
    at_bounds: list[str]
    infinite_standard_errors: list[str]


class LikelihoodFitResults(FitResults):
    periods: int
    observations: NotRequired[int]  # of a user's likelihood, which may have no periods
    sample: str | None
    loglikelihood: Number
    logposterior: Number
    log_data_density: Number


class OtherOptimum(TypedDict):
    """Where a search ended, other than at the fit's estimates."""

    value: float  # of the objective
    gap: float  # that value less the fit's
    estimates: Mapping[str, float]
    kind: str  # "optimum", "edge" or "unbounded prior"
    starts: int  # how many ended there
    from_own_start: bool  # whether the model file's start leads there


_PLACES = {
    "optimum": "another optimum",
    "edge": "the edge of determinacy or of the model's other limits",
    "unbounded prior": "a point where a prior's density is infinite",
    "unconverged": "a point where the optimiser does not converge",
}


def higher_optimum_sentence(fit: Mapping[str, Any]) -> str | None:
    """From a fit's results, if a proper optimum lies above the one that its author has chosen."""
    for each in fit.get("other_optima", []):
        if each["kind"] == "optimum" and each["gap"] > _TIE:
            return (
                f"There is a higher optimum than the one that was given: {_where(fit, each)}. "
                "These results are those of the given one."
            )
    return None


def other_optima_warnings(fit: Mapping[str, Any]) -> list[str]:
    """Of all that is higher than the fit, and of where the file's own start leads."""
    notes = [*filter(None, [higher_optimum_sentence(fit)])]
    for each in fit["other_optima"]:
        place = f"{_PLACES[each['kind']]}, {_where(fit, each)}"
        if each["from_own_start"]:
            notes.append(
                f"The model file's own start leads to {place}. A local search, such as Dynare's, "
                "is likely to stop there."
            )
        elif each["kind"] != "optimum":
            notes.append(f"Another start leads to {place}. That is no optimum, so it is not taken.")
    return notes


def _lower_optima(fit: Mapping[str, Any]) -> str | None:
    others = fit.get("other_optima", [])
    lower = [each for each in others if each["kind"] == "optimum" and each["gap"] <= _TIE]
    if not lower:
        return None
    if len(lower) == 1:
        return f"The search found another optimum, {_where(fit, lower[0])}."
    return f"The search found {len(lower)} other optima. The next is {_where(fit, lower[0])}."


def _where(fit: Mapping[str, Any], other: OtherOptimum) -> str:
    """Its height, and those of its values that are furthest from the fit's."""

    def distance(name: str) -> float:
        own, value = fit["estimates"][name], other["estimates"][name]
        return float(abs(value - own) / (max(abs(own), abs(value)) or 1.0))

    def in_errors(name: str) -> float:
        error = fit["standard_errors"][name]
        return abs(other["estimates"][name] - fit["estimates"][name]) / error if error else 0.0

    sizes = {name: max(in_errors(name), 3 * distance(name)) for name in other["estimates"]}
    names = [name for name in ranked(sizes)[:3] if sizes[name] >= 0.1 * max(sizes.values())]
    values = listed([f"{name} = {other['estimates'][name]:.4g}" for name in names])
    gap = other["gap"]
    height = f"{abs(gap):.3g} log points {'higher' if gap > 0 else 'lower'}"
    return f"{'as high' if abs(gap) <= _TIE else height}, with {values}"


def method_lines(fit: FitResults) -> list[str]:
    return [f"{_METHODS[fit['method']]}."]


def fit_summary(fit: LikelihoodFitResults) -> list[str]:
    method = _METHODS[fit["method"]]
    dates = f", {sample.replace(':', ' to ')}" if (sample := fit.get("sample")) else ""
    size = f"{fit['periods']} periods" if fit["periods"] else f"{fit['observations']} observations"
    objectives = {
        "Log-likelihood": fit["loglikelihood"],
        "Log-posterior": fit["logposterior"],
        "Log data density (Laplace)": fit.get("log_data_density"),
    }
    values = [f"{label} {value:.3f}." for label, value in objectives.items() if value is not None]
    lines = [
        f"{method} on {size}{dates}.",
        *filter(None, [" ".join(values[:2]), *values[2:], _lower_optima(fit)]),
    ]
    if not fit["converged"]:
        lines.append(NOT_CONVERGED)
    return lines


def fit_page(fit: LikelihoodFitResults) -> Page:
    more: Page = []
    intervals = cast("ProfileIntervalsResults | None", fit.get("profile_intervals"))
    if intervals is not None:
        more = beside_bounds(intervals, fit["at_bounds"])
        fit = fit | {"warnings": [*fit["warnings"], *intervals["warnings"]]}
    return estimates_page(fit, fit_summary(fit), FROM_HESSIAN, more)


def objective_fit_page(fit: FitResults, objective: float) -> Page:
    summary = [f"The objective is {objective:.7g}."]
    if not fit["converged"]:
        summary.append(NOT_CONVERGED)
    return estimates_page(fit, summary, FROM_HESSIAN)


def estimates_page(
    fit: FitResults, summary: list[str], caption: str, more: Page | None = None
) -> Page:
    remarks = dict.fromkeys(fit["at_bounds"], "on a bound")
    remarks |= dict.fromkeys(fit["infinite_standard_errors"], "not identified")
    rows = [
        (name, number(value, ".5g"), number(fit["standard_errors"][name]), remarks.get(name, ""))
        for name, value in fit["estimates"].items()
    ]
    return page(
        Paragraph(f"Estimates of {fit['model']}"),
        *attached_lines(summary),
        Table(caption, ("", "estimate", "s.e.", ""), rows, "<>><"),
        *more or [],
        Bullets(fit["warnings"], "Warnings"),
    )


def without_errors(at_bounds: list[str], unidentified: list[str], evidence: str) -> list[str]:
    """Warnings about the estimates that have no finite standard error."""
    findings = []
    if at_bounds:
        findings.append(
            f"On a bound: {', '.join(at_bounds)}. Standard errors and the audit hold these fixed."
        )
    if unidentified:
        findings.append(
            f"The {evidence} do not identify {listed(unidentified)}: other values fit as well, "
            "and the standard errors are infinite."
        )
    return findings


def estimate_cells(fit: FitResults, name: str, pattern: str = ".3g") -> tuple[str, str]:
    """An estimate and its standard error, in a table with no room for a remark on that."""
    if name not in fit["estimates"]:
        return "", ""
    undefined = "inf" if name in fit["infinite_standard_errors"] else "-"
    error = number(fit["standard_errors"][name], pattern, undefined)
    return number(fit["estimates"][name], ".5g"), "bound" if name in fit["at_bounds"] else error
