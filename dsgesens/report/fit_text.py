"""A fit as text."""

from __future__ import annotations

from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.sentences import Results

NOT_CONVERGED = "NOT CONVERGED: these values are not an optimum. See the warnings below."
_OBJECTIVES = {
    "loglikelihood": "Log-likelihood",
    "logposterior": "Log-posterior",
    "log_data_density": "Log data density (Laplace)",
}


def fit_summary(fit: Results) -> str:
    method = {"ml": "Maximum likelihood", "mode": "Posterior mode"}[fit["method"]]
    dates = f", {fit['sample'].replace(':', ' to ')}" if fit["sample"] else ""
    values = [
        f"{label} {fit[key]:.3f}." for key, label in _OBJECTIVES.items() if fit[key] is not None
    ]
    lines = [
        paragraph(f"{method} on {fit['periods']} periods{dates}."),
        *filter(None, [" ".join(values[:2]), *values[2:]]),
    ]
    if not fit["converged"]:
        lines.append(NOT_CONVERGED)
    return "\n".join(lines)


def fit_text(fit: Results) -> str:
    return estimates_text(fit, fit_summary(fit), "Standard errors are from the Hessian.")


def estimates_text(fit: Results, summary: str, caption: str) -> str:
    remarks = dict.fromkeys(fit["at_bounds"], "on a bound")
    remarks |= dict.fromkeys(fit["infinite_standard_errors"], "not identified")
    rows = [
        (name, number(value, ".5g"), number(fit["standard_errors"][name]), remarks.get(name, ""))
        for name, value in fit["estimates"].items()
    ]
    return page(
        paragraph(f"Estimates of {fit['model']}") + "\n" + summary,
        table(caption, ("", "estimate", "s.e.", ""), rows, "<>><"),
        bullets("Warnings", fit["warnings"]),
    )
