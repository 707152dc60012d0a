"""The results of a fit by minimum distance as plain values, and their page."""

from __future__ import annotations

from dsgesens.estimation.fit_pages import NOT_CONVERGED, FitResults, estimates_page
from dsgesens.estimation.objective import ChiSquaredTest
from dsgesens.report.blocks import Page
from dsgesens.report.results import Number


class MomentFitResults(FitResults):
    moments: int
    weights: str
    has_covariance: bool
    simulations: Number
    objective: float
    overidentification: ChiSquaredTest | None


def moment_lines(fit: MomentFitResults) -> list[str]:
    count, test = fit["moments"], fit["overidentification"]
    moments = "moment" if count == 1 else "moments"
    lines = [
        f"Minimum distance on {count} {moments}, with {fit['weights']} weights. "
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
    return estimates_page(fit, moment_lines(fit), f"{method}.")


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
