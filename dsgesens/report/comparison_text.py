"""A comparison of sampled with asymptotic measures as text."""

from __future__ import annotations

from collections.abc import Sequence

from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.posterior_text import diagnostics_sentence, freed_priors
from dsgesens.report.sentences import Results

_MOST_PAIRS = 15


def verdict(results: Results) -> str:
    alone, with_prior = results["material"]["fisher"], results["material"]["with_prior"]
    if not (results["restricted"]["converged"] and results["unrestricted"]["converged"]):
        return (
            "No verdict on the asymptotic audit: the chains have not converged, so take more draws."
        )
    if not alone:
        if results["imprecise"]:
            return (
                "No verdict on the asymptotic audit: the Monte Carlo errors could hide a large gap."
            )
        return (
            "The asymptotic audit can be trusted: no gain is off by more than 10 points, and no "
            "sensitivity by more than 0.25 standard deviations, beyond Monte Carlo error."
        )
    if not with_prior:
        return (
            "The asymptotic audit can be trusted only with the priors' curvature: without it, "
            f"{_gaps(alone)}."
        )
    return (
        "The asymptotic audit cannot be trusted throughout: even with the priors' curvature, "
        f"{_gaps(with_prior)}."
    )


def _gaps(gaps: Sequence[Results]) -> str:
    worst = gaps[0]
    if worst["measure"] == "gain":
        what, pattern, unit = f"the gain for {worst['estimated']}", ".0f", "%"
    else:
        what = f"the response of {worst['estimated']} to {worst['calibrated']}"
        pattern, unit = ".2f", " sd"
    claimed = (
        "undefined" if worst["asymptotic"] is None else number(worst["asymptotic"], pattern) + unit
    )
    count = (
        "one figure is far off:" if len(gaps) == 1 else f"{len(gaps)} figures are far off; at worst"
    )
    return (
        f"{count} {what} is {claimed} against a sampled {number(worst['sampled'], pattern)}{unit}"
    )


def _cells(row: Results, pattern: str) -> list[str]:
    flagged = [
        number(row[column], pattern) + ("*" if row[f"{column}_differs"] else " ")
        for column in ("fisher", "with_prior")
    ]
    return [*flagged, *(number(row[key], pattern) for key in ("sampled", "mcse", "partitioned"))]


def _largest_first(rows: Sequence[Results]) -> list[Results]:
    return sorted(rows, key=lambda row: -max(abs(row[key] or 0) for key in ("fisher", "sampled")))


def comparison_text(results: Results) -> str:
    headers = ("Fisher ", "+ prior ", "sampled", "MCSE", "partitioned")
    gains = [(row["estimated"], *_cells(row, ".1f")) for row in _largest_first(results["gain"])]
    pairs = _largest_first(results["sensitivity_sd"])
    moves = [(r["estimated"], r["calibrated"], *_cells(r, ".2f")) for r in pairs[:_MOST_PAIRS]]
    title = (
        f"Largest {len(moves)} of {len(pairs)} sensitivities, in sd of the unrestricted posterior"
    )
    runs = [
        f"{n.capitalize()}: {diagnostics_sentence(results[n])}"
        for n in ("restricted", "unrestricted")
    ]
    return page(
        paragraph(f"Asymptotic and sampled measures of {results['model']}"),
        paragraph(results["verdict"]),
        table("Gains in percent", ("estimated", *headers), gains, "<>>>>>"),
        table(title, ("estimated", "calibrated", *headers), moves, "<<>>>>>"),
        paragraph("* differs from the sampled value by more than three Monte Carlo errors (MCSE)."),
        freed_priors(results["priors"]),
        bullets("Sampling", runs),
        bullets("Warnings", results["warnings"]),
    )
