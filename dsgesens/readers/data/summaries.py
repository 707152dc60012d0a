"""Rows of means, sums and the like, which in a table without dates could pass for periods."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator

import numpy as np

from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.errors import DataError
from dsgesens.readers.data import dates
from dsgesens.readers.data.numerals import is_number, readings
from dsgesens.readers.data.row_order import AS_WRITTEN, rows_hint
from dsgesens.readers.data.timeline import Timeline
from dsgesens.readers.table import DataTable, shown

_LABEL = re.compile(
    r"(sample |grand )?(totals?|sum(me|a)?|somme|means?|averages?|avg|median|mittelwert|moyenne"
    r"|media|promedio|durchschnitt|s\.?d|std?\.? ?dev|std|standard deviation|var(iance)?"
    r"|min(imum)?|max(imum)?|count)[.:]?"
)
_LONGEST_BLOCK, _LEAST_PERIODS = 8, 6
# How often periods may match by chance: in rows that reach the table's edge, and further in.
_CHANCE_AT_EDGE, _CHANCE_INSIDE = 1e-3, 1e-7
_RARER = 20  # than a mean below the periods, are other statistics and rows above them
_NO_EVIDENCE = ("minimum", "maximum", "count")  # a trend ends on its maximum


def check_summaries(
    table: DataTable, timeline: Timeline, values: Matrix, start: int, stop: int
) -> None:
    """Refuse a summary within the sample. `values` has all periods, in their order."""
    slots = (timeline.periods - timeline.first).tolist()
    found = {slots[row]: cause for row, cause in _labelled(table)}
    for order in (np.arange(len(values)), np.arange(len(values))[::-1]):
        if block := _closing_block(values[order], 1 if order[0] == slots[0] else _RARER):
            row, statistic = slots.index(int(order[block[0]])), block[1]
            side = "above" if row > len(slots) / 2 else "below"
            cause = f"row {table.rows[row]} equals the {statistic} of the rows {side} it"
            found = dict.fromkeys(order[block[0] :].tolist(), cause) | found
    inside = sorted(slot for slot in found if start <= slot < stop)
    if not inside:
        return
    first = max((slot + 1 for slot in inside if slot < len(values) / 2), default=start)
    last = min((slot for slot in inside if slot >= len(values) / 2), default=stop)
    flags = f"--first-obs {first + 1} " if first else ""
    leaving = f", or choose the periods with {flags}--nobs {last - first}" if last > first else ""
    is_forward = slots[0] == 0  # the flag would undo a stated order
    keeping = f" If it is a period, date the rows or {rows_hint(AS_WRITTEN)}." if is_forward else ""
    raise DataError(
        f"{table.source}, {found[inside[0]]}. If it is a summary, remove it{leaving}.{keeping}"
    )


def _labelled(table: DataTable) -> Iterator[tuple[int, str]]:
    """The rows that a word, or the lack of a row number, sets apart from the others."""
    for column in table.others:
        words = [(row, cell) for row, cell in enumerate(column.cells) if _is_label(cell)]
        # A word in many rows describes the series.
        for row, cell in words if len(words) <= 2 * len({cell for _, cell in words}) else []:
            yield row, f"row {table.rows[row]}, {column}: {shown(cell)} marks a summary"
    for column in table.others[:1]:
        numbers = [min(readings(cell).values()) for cell in column.cells if is_number(cell)]
        steps = set(np.diff(numbers))
        if len(numbers) > max(2, len(column.cells) / 2) and steps in ({1}, {-1}):
            for row, cell in enumerate(column.cells):
                if not is_number(cell) and not _is_label(cell):
                    yield row, f"row {table.rows[row]}, {column}, is not numbered like the others"


def _is_label(cell: object) -> bool:
    is_word = isinstance(cell, str) and cell[:1].isalpha()
    return is_word and bool(_LABEL.fullmatch(dates.plain_words(str(cell))))


def _closing_block(values: Matrix, rarity: float) -> tuple[int, str] | None:
    """The first of the last rows that summarise those before them, and what one of them holds."""
    length = len(values)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty columns
        units = np.array([list(map(_last_digit, row)) for row in values[-_LONGEST_BLOCK - 30 :]])
        for cut in range(max(length - _LONGEST_BLOCK, _LEAST_PERIODS), length):
            if np.isnan(values[cut]).all():
                continue
            periods, chances = values[:cut], dict[str, float]()
            statistics, unit = _statistics(periods), np.nanmin(units[: cut - length], axis=0)
            limit = _CHANCE_AT_EDGE
            for row, own in zip(values[cut:], units[cut - length :], strict=True):
                if np.isnan(row).all():
                    continue
                fits = {
                    name: 1.0 if name in _NO_EVIDENCE else _chance(row, own, each, periods, unit)
                    for name, each in statistics.items()
                    if name not in chances and _equal(row, own, each, unit, name, cut).all()
                }
                if not fits:
                    limit = _CHANCE_INSIDE
                    break
                best = min(fits, key=fits.__getitem__)
                chances[best] = min(fits[best] * (1 if best == "mean" else _RARER), 1)
            if rarity * np.prod(list(chances.values())) < limit:
                return cut, next(iter(chances))
    return None


def _statistics(periods: Matrix) -> dict[str, Vector]:
    return {
        "mean": np.nanmean(periods, axis=0),
        "sum": np.nansum(periods, axis=0),
        "median": np.nanmedian(periods, axis=0),
        "standard deviation": np.nanstd(periods, axis=0, ddof=1),
        "population standard deviation": np.nanstd(periods, axis=0),
        "variance": np.nanvar(periods, axis=0, ddof=1),
        "population variance": np.nanvar(periods, axis=0),
        "minimum": np.nanmin(periods, axis=0),
        "maximum": np.nanmax(periods, axis=0),
        "count": np.sum(~np.isnan(periods), axis=0, dtype=float),
    }


def _last_digit(value: float) -> float:
    """0.01 for 3.25. Nothing beyond the tenth digit is trusted."""
    if not np.isfinite(value) or value == 0:
        return np.nan
    digits, exponent = f"{abs(value):.9e}".split("e")
    return 10.0 ** min(int(exponent) - len(digits[2:].rstrip("0")), 0)


def _equal(
    row: Vector, own: Vector, statistic: Vector, unit: Vector, name: str, count: int
) -> Mask:
    """Up to the rounding of the cell, and of the periods from which it may have been taken."""
    rounding = np.where(np.abs(row) >= 100 * own, np.fmax(own, unit), unit) / 2
    noise = unit * (np.sqrt(count) if name == "sum" else 1 / np.sqrt(count))
    return np.asarray(np.isnan(row) | (np.abs(row - statistic) <= np.nan_to_num(rounding + noise)))


def _chance(row: Vector, own: Vector, statistic: Vector, periods: Matrix, unit: Vector) -> float:
    """That a period would come as close. A repeated value is as likely as it has been."""
    spread = np.nanstd(periods, axis=0)
    # A persistent series stays near its last value, so its density there is higher.
    step = np.nanstd(np.diff(periods, axis=0), axis=0)
    density = np.fmax(
        _density(row - np.nanmean(periods, axis=0), spread), _density(row - periods[-1], step)
    )
    width = np.fmin(own, unit) + 2 * np.abs(row - statistic)
    each = np.fmax(width * density, np.mean(periods == row, axis=0))
    # Series move together, and are interpolated together, so each further one counts for half.
    each = np.sort(np.minimum(each[~np.isnan(row) & (spread > unit)], 1))
    return float(np.prod(each[:1]) * np.prod(np.sqrt(each[1:])))


def _density(gap: Vector, scale: Vector) -> Vector:
    """With a Cauchy's tails, as crises have."""
    return np.asarray(0.4 * scale / (scale**2 + gap**2))
