"""The pages of fits by likelihood and by minimum distance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict, cast

from dsgesens.estimation.interval_pages import ProfileIntervalsResults, beside_bounds
from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, attached_lines, page
from dsgesens.report.digits import TWO_STEPS, checked
from dsgesens.report.results import Number, Titled, Values
from dsgesens.report.sentences import listed, number, ranked

NOT_CONVERGED = "NOT CONVERGED: these values are not an optimum. See the warnings below."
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


class ProblemFitResults(FitResults):
    objective: float


class DsgeFitResults(FitResults):
    periods: int
    observations: NotRequired[int]  # of a user's likelihood, which may have no periods
    sample: str | None
    loglikelihood: Number
    logposterior: Number
    log_data_density: Number


class MomentFitResults(FitResults):
    moments: int
    weights: str
    has_covariance: bool
    simulations: Number
    objective: float
    overidentification: ChiSquaredTest | None


class ChiSquaredTest(TypedDict):
    statistic: float
    degrees_of_freedom: int
    p_value: float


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


def fit_summary(fit: DsgeFitResults) -> list[str]:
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


def fit_page(fit: DsgeFitResults) -> Page:
    more: Page = []
    intervals = cast("ProfileIntervalsResults | None", fit.get("profile_intervals"))
    if intervals is not None:
        more = beside_bounds(intervals, fit["at_bounds"])
        fit = fit | {"warnings": [*fit["warnings"], *intervals["warnings"]]}
    return _estimates_page(fit, fit_summary(fit), "Standard errors are from the Hessian.", more)


def problem_fit_page(fit: ProblemFitResults) -> Page:
    if "other_step" in fit:  # a user's likelihood
        summary = fit_summary(cast("DsgeFitResults", fit))
        caption = f"Standard errors are from the Hessian. {TWO_STEPS}"
        return _estimates_page(checked(fit), summary, caption)
    summary = [
        f"The objective is {fit['objective']:.7g}.",
        *[NOT_CONVERGED] * (not fit["converged"]),
    ]
    return _estimates_page(fit, summary, "Standard errors are from the Hessian.")


def _estimates_page(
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


def moment_lines(fit: MomentFitResults) -> list[str]:
    count, test = fit["moments"], fit["overidentification"]
    lines = [
        f"Minimum distance on {count} moment{'s' * (count != 1)}, with {fit['weights']} weights. "
        f"Distance {fit['objective']:.6g}."
    ]
    if test:
        lines.append(f"Over-identification: {chi_squared_sentence(test)}")
    if not fit["converged"]:
        lines.append(NOT_CONVERGED)
    return lines


def moment_fit_page(fit: MomentFitResults) -> Page:
    method = "Standard errors are from the sandwich formula"
    if not fit["has_covariance"]:
        method = "No covariance was given, so standard errors take the inverse of W for it"
    if fit["simulations"]:
        method += f", with the variance times 1 + 1/{fit['simulations']:g} for simulation"
    return _estimates_page(fit, moment_lines(fit), f"{method}.")


def moment_method(has_covariance: bool, weights: str) -> dict[str, str]:
    source = "J' inv(covariance) J" if has_covariance else "J'WJ"
    if has_covariance and weights != "optimal":
        source += ", so they are those that optimal weights would give"
    return {
        basis: f"These are local measures. Sensitivities are from Jørgensen's {formula}. Gains and "
        f"standard deviations are from {source}."
        for basis, formula in {
            "approximate": "approximation (5)",
            "exact": "robust formula (4)",
        }.items()
    }


def chi_squared_sentence(test: ChiSquaredTest) -> str:
    return (
        f"chi-squared({test['degrees_of_freedom']}) = {test['statistic']:.4g}, "
        f"p = {test['p_value']:.3g}."
    )


def estimate_cells(fit: FitResults, name: str, pattern: str = ".3g") -> tuple[str, str]:
    """An estimate and its standard error, in a table with no room for a remark on that."""
    if name not in fit["estimates"]:
        return "", ""
    undefined = "inf" if name in fit["infinite_standard_errors"] else "-"
    error = number(fit["standard_errors"][name], pattern, undefined)
    return number(fit["estimates"][name], ".5g"), "bound" if name in fit["at_bounds"] else error
