"""A fit to moments as text."""

from __future__ import annotations

from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.sentences import Results


def moment_fit_summary(fit: Results) -> str:
    count, test = fit["moments"], fit["overidentification"]
    lines = [
        f"Minimum distance on {count} moment{'s' * (count != 1)}, with {fit['weights']} weights. "
        f"Distance {fit['objective']:.6g}."
    ]
    if test:
        lines.append(
            f"Over-identification: chi-squared({test['degrees_of_freedom']}) = "
            f"{test['statistic']:.4g}, p = {test['p_value']:.3g}."
        )
    if not fit["converged"]:
        lines.append("NOT CONVERGED: these values are not an optimum. See the warnings below.")
    return "\n".join(map(paragraph, lines))


def moment_fit_text(fit: Results) -> str:
    method = "Standard errors are from the sandwich formula"
    if not fit["has_covariance"]:
        method = "No covariance was given, so standard errors take the inverse of W for it"
    if fit["simulations"]:
        method += f", with the variance times 1 + 1/{fit['simulations']:g} for simulation"
    remarks = dict.fromkeys(fit["at_bounds"], "on a bound")
    remarks |= dict.fromkeys(fit["infinite_standard_errors"], "not identified")
    rows = [
        (name, number(value, ".5g"), number(fit["standard_errors"][name]), remarks.get(name, ""))
        for name, value in fit["estimates"].items()
    ]
    return page(
        paragraph(f"Estimates of {fit['model']}") + "\n" + moment_fit_summary(fit),
        table(f"{method}.", ("", "estimate", "s.e.", ""), rows, "<>><"),
        bullets("Warnings", fit["warnings"]),
    )


def moment_method(robust: bool, has_covariance: bool, weights: str) -> str:
    formula = "robust formula (4)" if robust else "approximation (5)"
    text = f"These are local measures. Sensitivities are from Jørgensen's {formula}. "
    if not has_covariance:
        return f"{text}Gains and standard deviations are from J'WJ."
    text += "Gains and standard deviations are from J' inv(covariance) J"
    if weights == "optimal":
        return f"{text}."
    return f"{text}, so they are those that optimal weights would give."
