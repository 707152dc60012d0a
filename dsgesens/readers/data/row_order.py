"""The order of rows that have no dates, where another column puts it in doubt."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dsgesens.errors import DataError
from dsgesens.readers.data.date_columns import find_timeline, is_named, part_number, part_of_year
from dsgesens.readers.data.dates import SEMIANNUAL
from dsgesens.readers.data.numerals import is_number, readings
from dsgesens.readers.data.timeline import Timeline, undated
from dsgesens.readers.table import Column, DataTable, shown

AS_WRITTEN, NEWEST_FIRST = ROW_ORDERS = ("as-written", "newest-first")

_ROW_NUMBER = re.compile(r"|t|obs|observation|index|unnamed0")
_PREFIX = re.compile(r"^[^\W\d]+ ?(?=\d+$)")  # as in obs80
_LEAST_FALLS = 4
# From one period to the next: in years to two decimals, in periods or months, and in days
_STEPS = [(0.079, 0.091), *((step, step) for step in (0.25, 0.5, 1, 3, 6, 12))] + [
    (shortest * unit, longest * unit)
    for shortest, longest in ((28, 31), (89, 92), (181, 184), (365, 366))
    for unit in (1, 86_400, 86_400e3, 86_400e6, 86_400e9)
]


def rows_hint(order: str) -> str:
    return f"pass --rows {order} (rows='{order}')"


def stated_timeline(table: DataTable, found: Timeline | None, order: str | None) -> Timeline:
    """The periods of the rows: by their dates, or else in the order that the user has stated."""
    if found is None:
        rows = undated(len(table.rows))
        return replace(rows, periods=rows.periods[::-1]) if order == NEWEST_FIRST else rows
    if order and (np.diff(found.periods) * (-1 if order == NEWEST_FIRST else 1) < 0).any():
        raise DataError(
            f"{table.source}: the dates are in another order than rows='{order}' says. Rows with "
            "dates are sorted by them, so leave out rows (--rows)."
        )
    return found


def check_order(table: DataTable) -> None:
    """Refuse undated rows that may run backwards, or skip periods."""
    for column in table.others:
        if _counts_down(column):
            raise DataError(
                f"{table.source}: {column} counts down from {shown(column.cells[0])}, like dates "
                "with the newest first. If the first row is the newest, "
                f"{rows_hint(NEWEST_FIRST)}. If it is the oldest, {rows_hint(AS_WRITTEN)}."
            )
    # Vectors of dates in a workspace, and row numbers, which are too uncertain to move any row.
    numbering = [c for c in table.others if is_named(c.name, _ROW_NUMBER)]
    trials = [(table.others, table.others)]
    trials += [([column], [replace(column, name="period")]) for column in numbering]
    for columns, as_dates in trials:
        timeline = None
        with suppress(DataError):
            timeline = find_timeline(replace(table, others=as_dates))
        if timeline and ((steps := np.diff(timeline.periods)) != 1).any():
            row = int(np.argmax(steps != 1))
            raise DataError(
                f"{table.source}: {' and '.join(map(str, columns))} does not go up by one period "
                f"from row {table.rows[row]} to the next. If no period is skipped, "
                f"{rows_hint(AS_WRITTEN)} or {rows_hint(NEWEST_FIRST)}. Otherwise give each "
                "period a row, oldest first, with NaN where nothing is observed."
            )


def _counts_down(column: Column) -> bool:
    """By one period a row, mostly. A series that merely declines does not."""
    if (part := part_of_year([column])) and column.name and part[1] != SEMIANNUAL:
        falls = -np.diff([part_number(cell, part[1]) for cell in column.cells]) % (12 // part[1])
        return len(falls) >= _LEAST_FALLS and bool((falls == 1).all())
    numbers: list[float] = []
    for cell in column.cells:
        number = _PREFIX.sub("", cell) if isinstance(cell, str) else cell
        if is_number(number):
            numbers.append(min(readings(number).values(), key=abs))
            if not np.isfinite(numbers[-1]) or (numbers[1:] and numbers[-1] >= numbers[-2]):
                numbers.pop()  # What follows may be a summary, so the falls so far still count.
                break
    falls = -np.diff(numbers)
    if len(falls) < max(_LEAST_FALLS, 0.8 * len(column.cells) - 1):
        return False
    return any(np.mean((low <= falls) & (falls <= high)) >= 0.9 for low, high in _STEPS)
