"""The results of a verification as plain values, and their page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypedDict

from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.results import Number, Paths, Values, Warned
from dsgesens.report.sentences import number
from dsgesens.sensitivity.pages.results import OfAudit, wording

_ENDS = {None: "all tried", "misses": "a miss", "failed": "a failure"}


class Trials(TypedDict):
    """Of one calibrated parameter. From `shifts` on, there is an entry for each shift."""

    value: float
    range: Sequence[float]
    ended_by: Sequence[str | None]
    slope_error: Number
    shifts: Sequence[float]
    status: Sequence[str]
    move: Sequence[Number]
    error: Sequence[Number]
    worst: Sequence[str | None]
    note: Sequence[str | None]
    refining: Sequence[bool]
    predicted: Paths
    actual: Paths


class VerificationResults(OfAudit, Warned):
    tolerance: float
    precision: Number
    estimates: Values
    standard_errors: Values
    parameters: Mapping[str, Trials]


def verification_page(results: VerificationResults) -> Page:
    parameters = results["parameters"]
    kind = f"{results['prediction']} sensitivity"
    return page(
        Paragraph(f"The {kind} of {results['model']} against re-estimation"),
        _ranges(results),
        *(_trials(name, found) for name, found in parameters.items()),
        Bullets([note for item in parameters.items() for note in _notes(*item)], "Notes"),
        Bullets(results["warnings"], "Warnings"),
        Paragraph(
            f"The move is the largest change in any {wording(results).one}, in its standard "
            "errors. The error is the largest miss, as a share of the move. The slope error is "
            "what remains of it as the shift gets small."
        ),
    )


def percent(share: float | None) -> str:
    return number(None if share is None else 100 * share, ".1f")


def _ranges(results: VerificationResults) -> Table:
    rows = []
    for name, found in results["parameters"].items():
        tried = (min(found["shifts"]) < 0, max(found["shifts"]) > 0)
        causes = [
            _ENDS[cause] if any_tried else "none tried"
            for cause, any_tried in zip(found["ended_by"], tried, strict=True)
        ]
        ended = ", ".join(dict.fromkeys(causes))
        rows.append((name, *range_figures(found), percent(found["slope_error"]), ended))
    headers = ("calibrated", "value", "from", "to", "slope error %", "ends at")
    title = f"Where the linear prediction holds to {100 * results['tolerance']:g}%"
    return Table(title, headers, rows, "<>>>><")


def range_figures(found: Trials) -> list[str]:
    """A calibrated value, and the ends of its verified range."""
    value, (low, high) = found["value"], found["range"]
    pattern = _telling(value, min((abs(end) for end in (low, high) if end), default=0))
    ends = [number(value + shift, pattern) if low or high else "-" for shift in (low, high)]
    return [number(value, pattern), *ends]


def _telling(value: float, shift: float) -> str:
    """A format with enough digits to show the shift in the value."""
    digits = 4
    while shift and abs(value) > shift * 10 ** (digits - 2) and digits < 12:
        digits += 1
    return f".{digits}g"


def _trials(name: str, found: Trials) -> Paragraph | Table:
    if set(found["status"]) == {"holds"} and not any(found["worst"]):
        return Paragraph(f"Nothing moves with {name}, as predicted.")
    rows = []
    for i, shift in enumerate(found["shifts"]):
        if found["refining"][i] and shift not in found["range"] and found["status"][i] != "failed":
            continue
        worst = found["worst"][i]
        pair = [found[key][worst][i] if worst else None for key in ("predicted", "actual")]
        rows.append(
            (
                number(shift, "+.3g"),
                number(found["move"][i], ".3g"),
                percent(found["error"][i]),
                worst or "",
                *(number(value, ".5g") for value in pair),
                found["status"][i],
            )
        )
    headers = ("shift", "move", "error %", "worst for", "predicted", "actual", "")
    return Table(f"Shifts of {name} from {found['value']:.6g}", headers, rows, ">>><>><")


def _notes(name: str, found: Trials) -> list[str]:
    shifts: dict[str, list[str]] = {}
    for shift, note in zip(found["shifts"], found["note"], strict=True):
        if note:
            shifts.setdefault(note, []).append(format(shift, "+.3g"))
    return [f"{name} {', '.join(where)}: {note}" for note, where in shifts.items()]
