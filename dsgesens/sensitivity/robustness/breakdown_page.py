"""The results of a breakdown as plain values, and their page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypedDict

from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Number, Values, Warned
from dsgesens.report.sentences import listed, number, some
from dsgesens.sensitivity.pages.results import OfAudit

_MOST_RANGES = 4


class SingleBreakdown(TypedDict):
    value: float
    unit: float
    lowest: Number
    highest: Number
    predicted_shift: Number
    shift: Number
    distance: Number
    status: str


class JointBreakdown(TypedDict):
    status: str
    predicted_distance: Number
    predicted_shifts: Values
    distance: Number
    shifts: Values
    estimates: Values | None


class BreakdownResults(OfAudit, Warned):
    claim: str
    holds: bool
    margin: float
    confirmed: bool
    units: str
    within: float
    parameters: Mapping[str, SingleBreakdown]
    joint: JointBreakdown
    reestimations: int
    failures: int


def breakdown_page(results: BreakdownResults) -> Page:
    title = Paragraph(f"What would overturn {results['claim']} in {results['model']}?")
    if not results["holds"] or results["joint"]["status"] == "not predicted":
        return page(title, Bullets(results["warnings"], "Warnings"))
    return page(
        title,
        Bullets(_findings(results), "Findings"),
        _alone(results),
        _jointly(results),
        Bullets(results["warnings"], "Warnings"),
        Paragraph(_method(results)),
    )


def _findings(results: BreakdownResults) -> list[str]:
    rows, joint = results["parameters"], results["joint"]
    confirmed = results["confirmed"]
    distance = joint["distance"] if confirmed else joint["predicted_distance"]
    sentences = [f"The claim holds now, by a margin of {results['margin']:.4g}."]
    falls = "falls" if confirmed else "is predicted to fall"
    unsure = [name for name, row in rows.items() if row["status"] == "failed"]
    for name, row in rows.items():
        if (shift := row["shift"] if confirmed else row["predicted_shift"]) is not None:
            sentences.append(
                f"It {falls} if {name} alone goes from {row['value']:.5g} to "
                f"{row['value'] + shift:.5g}, a distance of {abs(shift) / row['unit']:.3g}."
            )
            break
    else:
        how = "was found to overturn" if confirmed else "is predicted to overturn"
        sentences.append(f"No change in one parameter {how} it, within the ranges below.")
    tried = [f"{name} from {_range(row)}" for name, row in rows.items() if row["status"] == "holds"]
    if tried:
        sentences.append(
            f"Changed alone, it holds for {some(tried, _MOST_RANGES)}. No value beyond was tried."
        )
    if unsure:
        sentences.append(f"Failures cut the search short for {listed(unsure)}.")
    if len(rows) > 1 and distance is not None:
        sentences.append(f"With all of them changing, it {falls} at a distance of {distance:.3g}.")
    elif len(rows) > 1:
        how = "was found" if confirmed else "is predicted"
        cut = ", but failures cut the search short" if joint["status"] == "failed" else ""
        sentences.append(
            f"No joint change {how} to overturn it within a distance of {results['within']:g}{cut}."
        )
    return sentences


def _range(row: SingleBreakdown) -> str:
    """With the digits that tell each end from the value."""
    ends = row["lowest"], row["highest"]
    digits = (n for n in range(4, 12) if all(f"{x:.{n}g}" != f"{row['value']:.{n}g}" for x in ends))
    pattern = f".{next(digits, 4)}g"
    return f"{number(ends[0], pattern)} to {number(ends[1], pattern)}"


def _status(status: str) -> str:
    return "holds in range" if status == "holds" else status


def _alone(results: BreakdownResults) -> Table:
    rows = [
        (
            name,
            number(row["value"]),
            number(row["unit"], ".3g"),
            _range(row),
            number(row["predicted_shift"], "+.3g"),
            number(row["shift"], "+.3g", _status(row["status"]) if results["confirmed"] else "-"),
            number(row["distance"], ".3g"),
        )
        for name, row in results["parameters"].items()
    ]
    headers = ("calibrated", "value", "unit", "range", "predicted", "confirmed", "distance")
    return Table("The change that it takes in each alone", headers, rows, "<>>>>>>")


def _jointly(results: BreakdownResults) -> Table | None:
    joint = results["joint"]
    distances = joint["predicted_distance"], joint["distance"]
    if len(joint["shifts"]) == 1 or distances == (None, None):
        return None
    rows = [
        (name, *(number(joint[key][name], "+.3g") for key in ("predicted_shifts", "shifts")))
        for name in results["parameters"]
    ]
    rows.append(("distance", *(number(each, ".3g") for each in distances)))
    return Table("The smallest joint change", ("calibrated", "predicted", "confirmed"), rows, "<>>")


def _method(results: BreakdownResults) -> str:
    units = "The unit of distance is the standard deviation that you gave."
    if results["units"] == "spans":
        of_priors = any(".prior_" in name for name in results["parameters"])
        units = (
            "The unit of distance is half the way from a value to the nearest of 0, 1 and -1, and "
            "next to 1 it is 0.005. "
            + (
                "For a prior it is its sd, or half the way to a limit if less. "
                if of_priors
                else ""
            )
            + "Give sd, ranges or a covariance to use your own."
        )
    effort = "Nothing was re-estimated."
    if results["confirmed"]:
        effort = f"It took {results['reestimations']} re-estimations."
    return f"{units} The claim is judged at the point estimates. {effort}"
