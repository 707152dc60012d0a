"""A posterior as text."""

from __future__ import annotations

from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.sentences import Results


def diagnostics_sentence(run: Results) -> str:
    rows = run["summary"].values()
    highest, lowest = (
        max(r["r_hat"] or float("inf") for r in rows),
        min(r["ess_bulk"] or 0 for r in rows),
    )
    mishaps = "SMC has no divergences."
    if run["divergences"] is not None:
        mishaps = (
            f"Divergences: {run['divergences']}. Boundary rejections: {run['boundary_rejections']}."
        )
    return (
        f"{run['method'].upper()}, {run['chains']} x {run['draws']} draws. Largest R-hat: "
        f"{highest:.3f}. Smallest effective sample size: {lowest:.0f}. {mishaps}"
    )


def posterior_text(results: Results) -> str:
    formats = {"mean": ".4g", "sd": ".3g", "5%": ".4g", "95%": ".4g", "r_hat": ".3f"}
    formats |= {"ess_bulk": ".0f", "ess_tail": ".0f"}
    rows = [
        (name, *(number(row[key], pattern) for key, pattern in formats.items()))
        for name, row in results["summary"].items()
    ]
    headers = ("", "mean", "sd", "5%", "95%", "R-hat", "ESS", "tail ESS")
    return page(
        table(f"Posterior of {results['model']}", headers, rows, "<>>>>>>>"),
        paragraph(diagnostics_sentence(results)),
        freed_priors(results["freed"]),
        bullets("Warnings", results["warnings"]),
    )


def freed_priors(priors: Results) -> str:
    return bullets("Priors of the freed parameters", [f"{n} ~ {p}" for n, p in priors.items()])
