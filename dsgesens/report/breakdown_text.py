"""Breakdown points as text."""

from __future__ import annotations

from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.sentences import Results, listed


def breakdown_text(results: Results) -> str:
    title = paragraph(f"What would overturn {results['claim']} in {results['model']}?")
    if not results["holds"] or results["joint"]["status"] == "not predicted":
        return page(title, bullets("Warnings", results["warnings"]))
    return page(
        title,
        bullets("Findings", _findings(results)),
        _alone(results),
        _jointly(results),
        bullets("Warnings", results["warnings"]),
        paragraph(_method(results)),
    )


def _findings(results: Results) -> list[str]:
    rows, joint = results["parameters"], results["joint"]
    key, prefix = ("shift", "") if results["confirmed"] else ("predicted_shift", "predicted_")
    sentences = [f"The claim holds now, by a margin of {results['margin']:.4g}."]
    falls = "falls" if results["confirmed"] else "is predicted to fall"
    unsure = [name for name, row in rows.items() if row["status"] == "failed"]
    for name, row in [item for item in rows.items() if item[1][key] is not None][:1]:
        sentences.append(
            f"It {falls} if {name} alone goes from {row['value']:.5g} to "
            f"{row['value'] + row[key]:.5g}, a distance of {abs(row[key]) / row['unit']:.3g}."
        )
    if len(sentences) == 1:
        how = "was found to overturn" if results["confirmed"] else "is predicted to overturn"
        sentences.append(f"No change in one parameter {how} it, within the limits below.")
    if unsure:
        sentences.append(f"Failures cut the search short for {listed(unsure)}.")
    if len(rows) > 1 and (distance := joint[f"{prefix}distance"]) is not None:
        sentences.append(f"With all of them changing, it {falls} at a distance of {distance:.3g}.")
    elif len(rows) > 1:
        how = "was found" if results["confirmed"] else "is predicted"
        cut = ", but failures cut the search short" if joint["status"] == "failed" else ""
        sentences.append(
            f"No joint change {how} to overturn it within a distance of {results['within']:g}{cut}."
        )
    return sentences


def _alone(results: Results) -> str:
    rows = [
        (
            name,
            number(row["value"]),
            number(row["unit"], ".3g"),
            f"{number(row['lowest'])} to {number(row['highest'])}",
            number(row["predicted_shift"], "+.3g"),
            number(row["shift"], "+.3g", row["status"] if results["confirmed"] else "-"),
            number(row["distance"], ".3g"),
        )
        for name, row in results["parameters"].items()
    ]
    headers = ("calibrated", "value", "unit", "limits", "predicted", "confirmed", "distance")
    return table("The change that it takes in each alone", headers, rows, "<>>>>>>")


def _jointly(results: Results) -> str:
    joint = results["joint"]
    if len(joint["shifts"]) == 1 or (joint["distance"], joint["predicted_distance"]) == (
        None,
        None,
    ):
        return ""
    rows = [
        (name, *(number(joint[key][name], "+.3g") for key in ("predicted_shifts", "shifts")))
        for name in results["parameters"]
    ]
    rows.append(
        ("distance", *(number(joint[k], ".3g") for k in ("predicted_distance", "distance")))
    )
    return table("The smallest joint change", ("calibrated", "predicted", "confirmed"), rows, "<>>")


def _method(results: Results) -> str:
    units = "The unit of distance is the standard deviation that you gave."
    if results["units"] == "spans":
        units = (
            "The unit of distance is half the way from a value to the nearest of 0, 1 and -1. "
            "Give sd, ranges or a covariance to use your own."
        )
    effort = "Nothing was re-estimated."
    if results["confirmed"]:
        effort = f"It took {results['reestimations']} re-estimations."
    return f"{units} The claim is judged at the point estimates. {effort}"
