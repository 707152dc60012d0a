"""Which period each row of a table belongs to."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dsgesens.errors import DataError
from dsgesens.readers.data import dates
from dsgesens.readers.data.dates import (
    ANNUAL,
    COUNTER,
    MONTHLY,
    QUARTERLY,
    SEMIANNUAL,
    Stamp,
    Stamps,
)
from dsgesens.readers.data.numerals import is_missing
from dsgesens.readers.table import Column, DataTable, Unreadable, shown

# pandas has no half-years. It counts periods of six months in months, and shows their first.
FREQUENCIES = {ANNUAL: "Y", SEMIANNUAL: "6M", QUARTERLY: "Q", MONTHLY: "M"}
_PANDAS_FIRST_MONTH = 12 * 1970
_SKIPS_ALWAYS_ALLOWED = 8


@dataclass(frozen=True)
class Timeline:
    periods: NDArray[np.int64]  # One for each row, counted from year 0.
    span: int | None  # Months in a period; None if the periods are only numbered.
    short_years: bool = False
    only_numbers: bool = False  # of the rows, which does not show that these are periods

    @property
    def first(self) -> int:
        return int(self.periods.min())

    @property
    def length(self) -> int:
        return int(self.periods.max()) - self.first + 1

    @property
    def skipped(self) -> int:
        return self.length - len(self.periods)

    def agrees_with(self, other: Timeline) -> bool:
        return self.span == other.span and np.array_equal(self.periods, other.periods)

    def periods_of(self, span: int | None) -> NDArray[np.int64]:
        """For each row, the period of that length in which its own ends."""
        return ((self.periods + 1) * (self.span or 1) - 1) // (span or 1)

    def label(self, period: int) -> str:
        if self.span is None:
            return f"period {period}"
        year, month = divmod(period * self.span, 12)
        part = month // self.span + 1
        labels = {ANNUAL: "", SEMIANNUAL: f"H{part}", QUARTERLY: f"Q{part}", MONTHLY: f"M{part:02}"}
        return f"{year}{labels[self.span]}"

    def index(self, start: int, stop: int) -> pd.Index:
        """The labels of a slice of the unbroken run of periods."""
        if self.span is None:
            return pd.RangeIndex(stop - start)
        ordinals = np.arange(start, stop) + self.first - _PANDAS_FIRST_MONTH // self.span
        dtype = pd.PeriodDtype(FREQUENCIES[self.span])
        return pd.PeriodIndex.from_ordinals(ordinals * dtype.freq.n, freq=dtype.freq)


Dated = tuple[DataTable, Timeline | None]


def undated(length: int) -> Timeline:
    return Timeline(np.arange(1, length + 1), None)


def unbroken_timeline(index: pd.Index) -> Timeline | None:
    """The timeline of an index that needs no checking, such as that of an earlier result."""
    for span, frequency in FREQUENCIES.items():
        if len(index) and index.dtype == pd.PeriodDtype(frequency) and not index.hasnans:
            periods = index.asi8 // index.freq.n + _PANDAS_FIRST_MONTH // span
            return Timeline(periods, span) if (np.diff(periods) == 1).all() else None
    return None


def periods_after(index: pd.Index, count: int) -> pd.Index:
    """Their dates, or else their numbers, with the first of `index` as 1."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=count, freq=index.freq)
    return pd.RangeIndex(len(index) + 1, len(index) + count + 1)


def period_labels(index: pd.Index) -> list[str]:
    """As reports show the rows of a sample. Undated periods count from 1."""
    timeline = unbroken_timeline(index) or undated(len(index))
    if timeline.span in (None, SEMIANNUAL):
        return [timeline.label(period) for period in timeline.periods]
    return [str(period) for period in index]


def read_timeline(table: DataTable, column: Column, cells: Sequence[Stamps]) -> Timeline:
    """The one reading of a column of dates that gives each row a period of its own."""
    for row, cell in enumerate(cells):
        if not cell:
            raise DataError(f"{table.place(row, column)}: {_not_a_date(column.cells[row])}")
    found: dict[str, Timeline] = {}
    failures = []
    for convention in _conventions(cells):
        read = [cell.get(convention) or dates.unambiguous(cell) for cell in cells]
        stamps = [stamp for stamp in read if stamp]
        try:
            if len(stamps) < len(cells):
                raise _unlike_the_rest(table, column, read.index(None))
            found[convention] = _timeline(table, column, stamps, convention == COUNTER)
        except DataError as error:
            failures.append((len({stamp.month for stamp in stamps}), error))
    if not found:
        raise max(failures, key=lambda failure: failure[0])[1]
    if len(found) > 1:
        found.pop(COUNTER, None)
    if dates.YEAR_HALF in found and len(set(found[dates.YEAR_HALF].periods // 2)) == 1:
        del found[dates.YEAR_HALF]  # Within one year, nothing tells halves from quarters.
    (name, best), *rivals = sorted(found.items(), key=lambda item: item[1].skipped)
    for other_name, other in rivals:
        if other.skipped == best.skipped and not other.agrees_with(best):
            if {name, other_name} == {dates.YEAR_QUARTER, dates.YEAR_MONTH}:
                return _quarters_or_months(column, found)
            row = int(np.argmax(best.periods != other.periods))
            raise DataError(
                f"{table.place(row, column)}: {shown(column.cells[row])} could be "
                f"{best.label(best.periods[row])} ({name}) or {other.label(other.periods[row])} "
                f"({other_name}). Write the dates as 1990Q1 or 1990-01-01."
            )
    return best


def _conventions(cells: Sequence[Stamps]) -> list[str]:
    """The conventions that read more than half of the cells, or else the commonest."""
    counts = Counter(name for cell in cells for name in cell)
    # Large whole numbers are years or days, so that a slip in them is not passed off as a count.
    least = min((cell[COUNTER].month for cell in cells if COUNTER in cell), default=0)
    if len(counts) > 1 and least >= 1000:
        del counts[COUNTER]
    return [name for name, n in counts.items() if 2 * n > len(cells) or n == max(counts.values())]


def _quarters_or_months(column: Column, found: dict[str, Timeline]) -> Timeline:
    """Up to four rows of one year, or one row a year. Both readings give the same rows."""
    months = found[dates.YEAR_MONTH]
    is_iso = re.fullmatch(r"\d{4}-\d\d", str(column.cells[0]))
    return months if is_iso else found[dates.YEAR_QUARTER]


def _not_a_date(cell: object) -> str:
    if isinstance(cell, Unreadable):
        return cell.reason
    if is_missing(cell):
        return "the date is missing. Add it, or remove the row."
    return (
        f"{shown(cell)} is not a date. Write dates as 1990Q1, 1990M1, 1990H1, 1990 or 1990-01-01, "
        "and remove rows that are not observations."
    )


def _unlike_the_rest(table: DataTable, column: Column, row: int) -> DataError:
    return DataError(
        f"{table.place(row, column)}: the date {shown(column.cells[row])} does not fit the others. "
        "Write all dates alike, one for each year, half-year, quarter or month."
    )


def _timeline(table: DataTable, column: Column, stamps: list[Stamp], counts: bool) -> Timeline:
    months = np.array([stamp.month for stamp in stamps], dtype=np.int64)
    span = _span(table, column, stamps, months)
    if counts and span != MONTHLY:
        raise _no_frequency(table, column)
    odd = months % span != np.bincount(months % span).argmax()
    odd |= np.array([stamp.span not in (0, MONTHLY, span) for stamp in stamps])
    if odd.any():
        raise _unlike_the_rest(table, column, int(odd.argmax()))
    timeline = Timeline(months // span, None if counts else span, any(s.short_year for s in stamps))
    _check_duplicates(table, column, timeline)
    _check_order(table, column, timeline)
    return timeline


def _span(table: DataTable, column: Column, stamps: list[Stamp], months: NDArray[np.int64]) -> int:
    """The length of a period: what the dates say, or else their usual distance."""
    stated = Counter(stamp.span for stamp in stamps).most_common(1)[0][0]
    steps = np.diff(np.unique(months)).astype(np.int64)
    if stated > MONTHLY:
        return stated
    if len(months) == 1 or (len(months) == 2 and not len(steps)):
        return stated or (QUARTERLY if months[0] % 12 else ANNUAL)
    spans = (MONTHLY, QUARTERLY, ANNUAL) if (steps % SEMIANNUAL).any() else (SEMIANNUAL, ANNUAL)
    span = max(spans, key=lambda span: np.count_nonzero(steps == span))
    is_daily = not stated and len(set(column.cells)) > 1.5 * (len(steps) + 1)
    if is_daily or 4 * np.count_nonzero(steps == span) < len(steps):
        raise _no_frequency(table, column)
    return span


def _no_frequency(table: DataTable, column: Column) -> DataError:
    return DataError(
        f"{table.source}, {column}: the dates ({', '.join(map(shown, column.cells[:3]))}, ...) "
        "are not annual, semiannual, quarterly or monthly. If each row is one period of the model, "
        "oldest first, remove the dates."
    )


def _check_duplicates(table: DataTable, column: Column, timeline: Timeline) -> None:
    seen: dict[int, int] = {}
    for row, period in enumerate(timeline.periods.tolist()):
        if seen.setdefault(period, row) != row:
            raise DataError(
                f"{table.place(row, column)}: duplicate date. {shown(column.cells[row])} is "
                f"{timeline.label(period)}, and so is row {table.rows[seen[period]]}. "
                "Give each period one row, and keep only one country or vintage."
            )


def _check_order(table: DataTable, column: Column, timeline: Timeline) -> None:
    """Rows in any order are fine if no period is skipped. With skips, a date may be mistyped."""
    if not timeline.skipped:
        return
    steps = np.diff(timeline.periods)
    against = steps < 0 if np.median(steps) > 0 else steps > 0
    if against.any() and not table.is_long:
        row, problem = int(against.argmax()) + 1, "is out of order"
    elif timeline.skipped > max(len(timeline.periods), _SKIPS_ALWAYS_ALLOWED):
        row, problem = int(np.abs(steps).argmax()) + 1, "leaves more periods out than in"
    else:
        return
    raise DataError(
        f"{table.place(row, column)}: {shown(column.cells[row])} after "
        f"{shown(column.cells[row - 1])} {problem}. Check both dates."
    )
