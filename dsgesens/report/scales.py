"""The units in which a sensitivity is shown."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from dsgesens.report.sentences import Results


class Scale(NamedTuple):
    key: str  # of its table in an audit's results
    unit: str


SCALES = {
    "sd": Scale("sensitivity_sd", "standard deviations"),
    "elasticity": Scale("sensitivity_elasticity", "elasticity"),
    "raw": Scale("sensitivity", "change per unit"),
}


def column(table: Results, calibrated: str) -> dict[str, float | None]:
    return {name: row[calibrated] for name, row in table.items()}


def largest(values: Iterable[float | None]) -> float | None:
    """In absolute value. None if all are undefined."""
    return max((abs(value) for value in values if value is not None), default=None)


def largest_by_column(table: Results, calibrated: list[str]) -> dict[str, float | None]:
    return {name: largest(column(table, name).values()) for name in calibrated}


def defined_scales(results: Results, calibrated: str | None = None) -> list[str]:
    """Those that give any number, for one parameter or for any. The most telling is first.

    That is Iskrev's for a likelihood. For moments it is Jørgensen's, as they seldom pin down the
    calibrated values well enough to give them useful standard deviations. A scale that is
    undefined for most of the parameters comes last.
    """
    order = ["elasticity", "raw", "sd"] if results["evidence"] == "moments" else list(SCALES)
    columns = results["calibrated"] if calibrated is None else [calibrated]
    counts = {
        name: sum(any(row[c] is not None for row in results[scale.key].values()) for c in columns)
        for name, scale in SCALES.items()
    }
    return sorted(filter(counts.get, order), key=lambda name: 2 * counts[name] < len(columns))
