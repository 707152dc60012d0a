"""Profile intervals beside Wald's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypedDict

from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Number, Titled
from dsgesens.report.sentences import listed, number, some

_REMARKS = {
    "bound": "bound",
    "failed": "model fails",
    "unconverged": "unconverged",
    "unscaled": "not identified",
}


class ProfileEnd(TypedDict):
    value: float
    # Values beyond it are "rejected", perhaps by an "unconverged" search; or it is at a "bound", or
    # where the model has "failed"; or the interval is "open"; or the statistic is "unscaled".
    kind: str
    gaps: list[list[float]]  # the ends of each stretch short of it that is rejected
    failure: str | None


class Interval(TypedDict):
    estimate: float
    lower: ProfileEnd
    upper: ProfileEnd
    wald: Sequence[Number]
    differs: bool
    tried: Sequence[Sequence[float]]  # values, each with its chi-squared statistic


class ProfileIntervalsResults(Titled):
    """Profile intervals as plain values."""

    level: float
    caveat: str | None
    intervals: Mapping[str, Interval]


def intervals_page(results: ProfileIntervalsResults) -> Page:
    intervals, level = results["intervals"], f"{100 * results['level']:g}%"
    apart = [name for name, each in intervals.items() if each["differs"]]
    verdict = None
    if any(each["lower"]["kind"] != "unscaled" for each in intervals.values()):
        verdict = "Wald's intervals, from the standard errors, agree with the profile."
    if apart:
        verdict = (
            f"The objective is far from quadratic in {some(apart, 8)}, so the standard errors "
            "mislead there. Quote the profile intervals."
        )
    return page(
        Paragraph(f"Profile intervals of {results['model']}"),
        Bullets(list(filter(None, [verdict, results["caveat"]])), "Findings"),
        intervals_table(f"{level} intervals. Wald's are shown where they differ.", intervals),
        Bullets(results["warnings"], "Warnings"),
    )


def beside_bounds(results: ProfileIntervalsResults, at_bounds: Sequence[str]) -> Page:
    """For the page of a fit that has these estimates on a bound."""
    title = (
        f"The standard errors take {some(at_bounds, 4)} as known. Quote these "
        f"{100 * results['level']:g}% profile intervals, which do not. Wald's are shown where they "
        "differ."
    )
    if not results["intervals"]:
        return []
    return page(intervals_table(title, results["intervals"]), Paragraph(results["caveat"] or ""))


def left_out_sentence(names: Sequence[str]) -> str:
    return (
        f"To stay quick, the fit gives no profile interval for {some(names, 8)}, whose standard "
        "errors may be too small. For all the intervals, use profile_intervals() or --intervals."
    )


def intervals_table(title: str, intervals: Mapping[str, Interval]) -> Table:
    rows = []
    for name, each in intervals.items():
        ends = each["lower"], each["upper"]
        remarks = dict.fromkeys(_REMARKS[end["kind"]] for end in ends if end["kind"] in _REMARKS)
        gaps = sorted(value for end in ends for gap in end["gaps"] for value in gap)
        inner = [number(value, ".5g") for value in gaps]
        cuts = [_end_cell(ends[0], "-inf"), *inner, _end_cell(ends[1], "inf")]
        wald = [number(value, ".5g") if each["differs"] else "" for value in each["wald"]]
        rows.append([name, number(each["estimate"], ".5g"), *cuts[:2], *wald, ", ".join(remarks)])
        rows += [["", "and", *cuts[k : k + 2], "", "", ""] for k in range(2, len(cuts), 2)]
    return Table(title, ("", "estimate", "from", "to", "Wald from", "to", ""), rows, "<>>>>><")


def _end_cell(end: ProfileEnd, unlimited: str) -> str:
    return unlimited if end["kind"] == "open" else number(end["value"], ".5g")


def better_fit_sentence(values: Mapping[str, float], is_rejected: bool) -> str:
    there = some([f"{name} = {value:.5g}" for name, value in values.items()], 8)
    consequence = (
        "It rejects them, so these intervals mean nothing."
        if is_rejected
        else "The profile intervals are measured from it."
    )
    return (
        f"The estimates are only a local optimum: the fit is better at {there}. {consequence} "
        "Estimate again from there, or with more `starts`."
    )


def interval_findings(intervals: Mapping[str, Interval]) -> list[str]:
    notes = []
    for name, each in intervals.items():
        for end in (each["lower"], each["upper"]):
            stop = f"The interval of {name} ends at {number(end['value'], '.5g')}"
            if end["kind"] == "failed":
                notes.append(f"{stop} only because the model fails beyond it. {end['failure']}")
            if end["kind"] == "unconverged":
                notes.append(f"{stop}, but re-estimation did not converge there: it may be wider.")
    if lost := [name for name, each in intervals.items() if each["lower"]["kind"] == "unscaled"]:
        notes.append(f"There is no interval for {listed(lost)}, which the data do not identify.")
    return notes
