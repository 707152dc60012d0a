"""The results of a comparison as plain values, and their page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

from dsgesens.estimation.sampling.page import RunDiagnostics, diagnostics_sentence, freed_priors
from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Number, Titled
from dsgesens.report.sentences import number


class ComparedRow(TypedDict):
    estimated: str
    calibrated: NotRequired[str]
    fisher: Number
    with_prior: Number
    sampled: Number
    mcse: Number
    partitioned: NotRequired[Number]  # these two in `gain` and the sensitivities
    partitioned_mcse: NotRequired[Number]
    fisher_differs: bool
    with_prior_differs: bool


class Discrepancy(TypedDict):
    measure: str
    estimated: str
    calibrated: str | None
    sampled: Number
    asymptotic: Number


class ComparedMeasures(Titled):
    priors: Mapping[str, str]
    restricted: RunDiagnostics
    unrestricted: RunDiagnostics
    gain: Sequence[ComparedRow]
    gain_each: Sequence[ComparedRow]
    gain_pairwise: Sequence[ComparedRow]
    sensitivity: Sequence[ComparedRow]
    sensitivity_sd: Sequence[ComparedRow]
    material: Mapping[str, Sequence[Discrepancy]]  # by asymptotic column
    imprecise: bool


class ComparisonResults(ComparedMeasures):
    """A comparison with posterior draws as plain values."""

    verdict: str


_MOST_PAIRS = 15


_ELSEWHERE = 0.01  # the share of other modes from which a verdict names them


def verdict(results: ComparedMeasures) -> str:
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
        f"{_gaps(with_prior)}.{_other_modes(results)}"
    )


def _other_modes(results: ComparedMeasures) -> str:
    for kind, run in ("fixed", results["restricted"]), ("freed", results["unrestricted"]):
        elsewhere = sum(mode["share"] for mode in run["modes"] if not mode["holds_fit"])
        if elsewhere >= _ELSEWHERE:
            return (
                f" The audit describes one mode, and with the calibration {kind} {elsewhere:.0%} "
                "of the posterior lies elsewhere."
            )
    return ""


def _gaps(gaps: Sequence[Discrepancy]) -> str:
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


def _cells(row: ComparedRow, pattern: str) -> list[str]:
    flagged = [
        number(row["fisher"], pattern) + ("*" if row["fisher_differs"] else " "),
        number(row["with_prior"], pattern) + ("*" if row["with_prior_differs"] else " "),
    ]
    return [*flagged, *(number(row[key], pattern) for key in ("sampled", "mcse", "partitioned"))]


def _largest_first(rows: Sequence[ComparedRow]) -> list[ComparedRow]:
    return sorted(rows, key=lambda row: -max(abs(row[key] or 0) for key in ("fisher", "sampled")))


def comparison_page(results: ComparisonResults) -> Page:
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
        Paragraph(f"Asymptotic and sampled measures of {results['model']}"),
        Paragraph(results["verdict"]),
        Table("Gains in percent", ("estimated", *headers), gains, "<>>>>>"),
        Table(title, ("estimated", "calibrated", *headers), moves, "<<>>>>>"),
        Paragraph("* differs from the sampled value by more than three Monte Carlo errors (MCSE)."),
        freed_priors(results["priors"]),
        Bullets(runs, "Sampling"),
        Bullets(results["warnings"], "Warnings"),
    )
