"""The results of minimum-distance estimation as text."""

from __future__ import annotations

from dsgesens.report.fit_text import NOT_CONVERGED, estimates_text
from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.sentences import Results, listed


def moment_fit_summary(fit: Results) -> str:
    count, test = fit["moments"], fit["overidentification"]
    lines = [
        f"Minimum distance on {count} moment{'s' * (count != 1)}, with {fit['weights']} weights. "
        f"Distance {fit['objective']:.6g}."
    ]
    if test:
        lines.append(f"Over-identification: {_verdict(test)}")
    if not fit["converged"]:
        lines.append(NOT_CONVERGED)
    return "\n".join(map(paragraph, lines))


def moment_fit_text(fit: Results) -> str:
    method = "Standard errors are from the sandwich formula"
    if not fit["has_covariance"]:
        method = "No covariance was given, so standard errors take the inverse of W for it"
    if fit["simulations"]:
        method += f", with the variance times 1 + 1/{fit['simulations']:g} for simulation"
    return estimates_text(fit, moment_fit_summary(fit), f"{method}.")


def moment_method(robust: bool, has_covariance: bool, weights: str) -> str:
    formula = "robust formula (4)" if robust else "approximation (5)"
    text = f"These are local measures. Sensitivities are from Jørgensen's {formula}. "
    if not has_covariance:
        return f"{text}Gains and standard deviations are from J'WJ."
    text += "Gains and standard deviations are from J' inv(covariance) J"
    if weights == "optimal":
        return f"{text}."
    return f"{text}, so they are those that optimal weights would give."


def _verdict(test: Results) -> str:
    return (
        f"chi-squared({test['degrees_of_freedom']}) = {test['statistic']:.4g}, "
        f"p = {test['p_value']:.3g}."
    )


def generalisation_text(results: Results) -> str:
    rows = [
        (
            name,
            number(results["restricted"][name], ".5g"),
            number(value, ".5g"),
            number(results["standard_errors"][name]),
        )
        for name, value in results["estimates"].items()
    ]
    test, headers = results["test"], ("", "restricted", "one step", "s.e.")
    return page(
        paragraph(f"Freeing {listed(results['freed'])}"),
        paragraph(f"Lagrange multiplier test of the calibration: {_verdict(test)}") if test else "",
        table("One Gauss-Newton step towards the wider model", headers, rows, "<>>>"),
        bullets("Warnings", results["warnings"]),
    )


def quantities_text(effects: Results) -> str:
    rows = [
        (quantity, name, *(number(each[quantity][name], ".3g") for each in effects.values()))
        for quantity, row in effects["total"].items()
        for name in row
    ]
    headers, title = ("quantity", "calibrated", *effects), "Change per unit of a calibrated value"
    return page(
        paragraph("Quantities of interest"), table(title, headers, rows, "<<" + ">" * len(effects))
    )
