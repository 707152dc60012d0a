"""From any source of data to the observables in the chosen sample."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dsgesens.arguments import by_name, check_choice, check_known
from dsgesens.errors import DataError, warn
from dsgesens.readers.data import dates, frames, workbook
from dsgesens.readers.data.dates import ANNUAL, CENTURY_START, QUARTERLY, SEMIANNUAL, Stamp
from dsgesens.readers.data.delimited import text_grid
from dsgesens.readers.data.frequency import SPANS, averaged, common_span
from dsgesens.readers.data.grid import read_grid
from dsgesens.readers.data.numerals import column_values, without_flag
from dsgesens.readers.data.row_order import (
    AS_WRITTEN,
    ROW_ORDERS,
    check_order,
    rows_hint,
    stated_timeline,
)
from dsgesens.readers.data.splices import check_one_series, in_one_unit, split_conversion
from dsgesens.readers.data.summaries import check_summaries
from dsgesens.readers.data.timeline import Dated, Timeline
from dsgesens.readers.data.workspace import read_workspace
from dsgesens.readers.files import as_text, read_bytes, unzipped
from dsgesens.readers.matlab.data_script import read_script
from dsgesens.readers.matlab.matfile import is_mat, read_mat
from dsgesens.readers.sheets import XLS_MARK, XLSX_MARK
from dsgesens.readers.table import Column, DataTable, listing, shown, trim
from dsgesens.storage import user_path


def sample_bounds(
    source: str, timeline: Timeline, sample: str | None, first_obs: int, nobs: int | None
) -> tuple[int, int]:
    """Start and stop of the sample, as a slice of the unbroken run of periods."""
    if sample is None:
        return _by_count(source, timeline.length, first_obs, nobs)
    if first_obs != 1 or nobs is not None:
        raise DataError("Choose the periods with sample or with first_obs and nobs, not with both.")
    span = timeline.span
    if span is None:
        raise DataError(
            f"{source} has no dates, so the sample '{sample}' cannot be found. Add dates, or "
            "choose rows with first_obs and nobs (--first-obs, --nobs)."
        )
    first, last = _ends(str(sample), span)
    start = first.month // span - timeline.first if first else 0
    stop = timeline.length
    if last:
        stop = (last.month + max(last.span, 1) - 1) // span - timeline.first + 1
    if first and last and start >= stop:
        raise DataError(f"The sample '{sample}' ends before it starts.")
    if not 0 <= start < stop <= timeline.length:
        raise DataError(
            f"{source}: the sample '{sample}' reaches outside the data, which run from "
            f"{timeline.label(timeline.first)} to {timeline.label(timeline.periods.max())}."
        )
    return start, stop


def _by_count(source: str, length: int, first_obs: int, nobs: int | None) -> tuple[int, int]:
    for name, value in (("first_obs", first_obs), ("nobs", 1 if nobs is None else nobs)):
        if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
            raise DataError(f"{name} must be a whole number from 1 up, not {value!r}.")
    if first_obs > length:
        raise DataError(f"{source}: first_obs is {first_obs}, but there are {length} periods.")
    stop = length if nobs is None else first_obs - 1 + nobs
    if stop > length:
        raise DataError(
            f"{source}: first_obs={first_obs} and nobs={nobs} need {stop} periods, but there are "
            f"{length}. From there, nobs can be at most {length - first_obs + 1}."
        )
    return first_obs - 1, stop


def _ends(sample: str, span: int) -> tuple[Stamp | None, Stamp | None]:
    """Splits at the colon that leaves a date or nothing on each side, as in 1966:1:2004:4."""
    pieces = sample.split(":")
    for cut in range(1, min(len(pieces), 3)):
        texts = [":".join(side).strip() for side in (pieces[:cut], pieces[cut:])]
        first, last = ends = [_end(text, span) for text in texts]
        if all(end or not text for end, text in zip(ends, texts, strict=True)):
            if span == ANNUAL and any(end and 0 < end.span < ANNUAL for end in ends):
                raise DataError(f"The data are annual, so write the sample '{sample}' in years.")
            if span == SEMIANNUAL and any(end and end.span == QUARTERLY for end in ends):
                raise DataError(f"The data are semiannual, so write '{sample}' as in 1990H1.")
            return first, last
    raise DataError(
        f"The sample '{sample}' is not two dates around a colon. Write it as 1966Q1:2004Q4, "
        "1966Q1: or :2004Q4."
    )


def _end(text: str, span: int) -> Stamp | None:
    year = text.upper().removesuffix("Y")
    if len(year) == 4 and year.isdecimal():
        return Stamp(12 * int(year), ANNUAL)
    found = dates.stamps(text)
    # 1966-04 is April, as in ISO 8601; 1966:4 counts the data's own periods.
    pair = dates.PAIRS.get(span, dates.YEAR_QUARTER)
    if "-" in text and dates.YEAR_MONTH in found:
        pair = dates.YEAR_MONTH
    return dates.unambiguous(found) or found.get(pair) or found.get(dates.DECIMAL_YEARS)


def read_observations(
    source: str | os.PathLike | pd.DataFrame | Mapping[str, ArrayLike],
    observables: Sequence[str],
    *,
    sample: str | None = None,
    first_obs: int = 1,
    nobs: int | None = None,
    xls_sheet: str | int | None = None,
    xls_range: str | None = None,
    columns: Mapping[str, str] | None = None,
    frequency: str | None = None,
    rows: str | None = None,
    ignored: Collection[str] = (),
    only_dates: bool = False,
) -> pd.DataFrame:
    """The observables as float columns, one row a period, oldest first, NaN where missing.

    The index holds periods if the source has dates. `sample` selects by date, as in
    "1966Q1:2004Q4"; `first_obs` and `nobs` select by count, from 1. `columns` has the observables'
    names in the source, and `frequency` is the model's. `rows` is the order of undated rows, and
    the `ignored` columns may differ within a series. `only_dates` gives the index alone, with no
    look at the values. docs/reference/data-files.md lists the layouts.
    """
    names = list(observables)
    if not names:
        raise DataError("There are no observables to read. List them in the model's varobs.")
    if frequency is not None:
        check_choice("frequency", frequency, SPANS)
    if rows is not None:
        check_choice("rows", rows, ROW_ORDERS)
    stated = SPANS.get(frequency or "")
    labels, units = zip(*map(split_conversion, _names_in_source(names, columns)), strict=True)
    parts = _read(source, list(labels), xls_sheet, xls_range, stated)
    whole, found = parts[0]
    where, is_undated = whole.source, found is None or found.only_numbers
    if not whole.rows:
        raise DataError(f"{where} has no rows of data.")
    if whole.starts_blank:
        _check_first_row(whole, is_counted=rows is None and (first_obs != 1 or nobs is not None))
    if is_undated and rows is None and not only_dates:
        check_order(whole)
    series = [
        (table, column, stated_timeline(table, None if is_undated else own, rows))
        for table, own in parts
        for column in table.observed
    ]
    span = common_span(where, {column.name: own.span for _, column, own in series}, stated)
    periods = [own.periods_of(span) for _, _, own in series]
    timeline = Timeline(np.unique(np.hstack(periods)), span, any(s[2].short_years for s in series))
    start, stop = sample_bounds(where, timeline, sample, first_obs, nobs)
    if only_dates:
        return pd.DataFrame(index=timeline.index(start, stop))

    values = np.full((timeline.length, len(names)), np.nan)
    flagged: list[str] = []
    for j, (table, column, own) in enumerate(series):
        read, slots = _numbers(table, column, flagged), periods[j] - timeline.first
        inside = (start <= slots) & (slots < stop)
        _check_finite(table, column, np.isinf(read) & inside)
        if units[j]:
            table, factors = in_one_unit(table, *units[j])
            read = read * factors
        used = np.flatnonzero(inside & ~np.isnan(read))
        in_order = used[np.argsort(own.periods[used])]
        check_one_series(replace(table, observed=[column]), in_order, names[j], ignored)
        if span and own.span and own.span < span:
            means = averaged(f"{where}: '{column.name}'", periods[j], read, span)
            slots, read = means.index - timeline.first, means.to_numpy()
        values[slots, j] = read
    if flagged:
        more = f", and from {len(flagged) - 1:,} more" if flagged[1:] else ""
        warn(f"{flagged[0]}{more}.")
    if is_undated and rows != AS_WRITTEN:
        check_summaries(whole, series[0][2], values, start, stop)
    if np.isnan(values[start:stop]).all():
        raise DataError(f"{where}: every value in the sample is missing.")
    # A period skipped before the sample still matters where first_obs counts it.
    _warn_about_dates(where, timeline, start if sample else 0, stop)
    return pd.DataFrame(values[start:stop], index=timeline.index(start, stop), columns=names)


def _names_in_source(names: list[str], columns: Mapping[str, str] | None) -> list[str]:
    given = {} if columns is None else by_name("columns", columns, "{'interest': 'FEDFUNDS'}")
    check_known(given, names, "an observable")
    found = [trim(str(given.get(name, name))) for name in names]
    for name, column in zip(names, found, strict=True):
        if (other := names[found.index(column)]) != name:
            raise DataError(f"{other} and {name} would both be read from '{column}'.")
    return found


def _read(
    source: object, names: list[str], sheet: str | int | None, area: str | None, span: int | None
) -> list[Dated]:
    """One table of all the observables, or one for each."""
    if isinstance(source, pd.Series):
        source = source.to_frame()
    elif isinstance(source, Mapping):
        source = frames.frame_of_series("The data set", source, names)
    if isinstance(source, pd.DataFrame):
        _warn_if_unused("The data set", sheet, area)
        return frames.read_frame("The data set", source, names, span)
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            "Data must be a file's path, a DataFrame or a mapping from names to series, "
            f"not {type(source).__name__}."
        )
    path = user_path(source)
    raw = unzipped(path, read_bytes(path))
    if raw.startswith((XLSX_MARK, XLS_MARK)):
        return read_grid(workbook.workbook_grid(path, raw, names, sheet, area), names, span)
    _warn_if_unused(str(path), sheet, area)
    suffix = path.suffix.lower()
    if suffix == ".parquet" or (raw.startswith(frames.PARQUET_MARK) and b"\0" in raw):
        return frames.read_frame(str(path), frames.parquet_frame(path, raw), names, span)
    if suffix == ".dta":
        return frames.read_frame(str(path), frames.stata_frame(path, raw), names, span)
    if suffix == ".m":
        return [read_workspace(str(path), read_script(path, as_text(path, raw)), names)]
    if is_mat(path, raw):
        return [read_workspace(str(path), read_mat(path, raw), names)]
    return read_grid(text_grid(str(path), as_text(path, raw), names), names, span)


def _warn_if_unused(source: str, sheet: str | int | None, area: str | None) -> None:
    if sheet is not None or area is not None:
        warn(f"{source} is not an Excel workbook, so xls_sheet and xls_range were not used.")


def _numbers(table: DataTable, column: Column, flagged: list[str]) -> NDArray[np.float64]:
    """Adds a note to `flagged` for each flag that it drops."""
    if isinstance(column.cells, list):
        bare = list(map(without_flag, column.cells))
        flagged += [
            f"{table.place(row, column)}: the flag was dropped from {shown(cell)}"
            for row, cell in enumerate(column.cells)
            if bare[row] is not cell
        ]
        column = replace(column, cells=bare)
    return column_values(table, column, may_be_missing=True)


def _check_finite(table: DataTable, column: Column, infinite: NDArray[np.bool_]) -> None:
    for row in np.flatnonzero(infinite).tolist():
        raise DataError(
            f"{table.place(row, column)}: {shown(column.cells[row])} is infinite. Look for "
            "a log of zero or a division by zero, or mark the value as missing."
        )


def _check_first_row(table: DataTable, is_counted: bool) -> None:
    blank = f"{table.source}: the row above row {table.rows[0]} is blank"
    remedy = "Write NA in its cells if it should count as a period."
    if is_counted:
        raise DataError(
            f"{blank}, so first_obs and nobs could count from either. {remedy} If not, remove it "
            f"or {rows_hint(AS_WRITTEN)}."
        )
    warn(f"{blank}, so row {table.rows[0]} is the first observation. {remedy}")


def _warn_about_dates(source: str, timeline: Timeline, start: int, stop: int) -> None:
    if timeline.skipped:
        periods = np.setdiff1d(np.arange(start, stop) + timeline.first, timeline.periods)
        if len(periods):
            skipped = listing(map(timeline.label, periods))
            warn(f"{source} has no row for {skipped}. Skipped periods count as missing values.")
    if timeline.short_years:
        warn(
            f"{source} has two-digit years. They were read as {CENTURY_START} to "
            f"{CENTURY_START + 99}, so the data start in {timeline.label(timeline.first)}."
        )
