"""From any source of data to the observables in the chosen sample."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dsgesens.errors import DataError, warn
from dsgesens.readers.data import dates, frames, workbook
from dsgesens.readers.data.dates import ANNUAL, CENTURY_START, MONTHLY, Stamp
from dsgesens.readers.data.delimited import text_grid
from dsgesens.readers.data.grid import read_grid
from dsgesens.readers.data.numerals import column_values
from dsgesens.readers.data.timeline import Timeline, undated
from dsgesens.readers.data.workspace import read_workspace
from dsgesens.readers.files import as_text, read_bytes
from dsgesens.readers.matlab.data_script import read_script
from dsgesens.readers.matlab.matfile import is_mat, read_mat
from dsgesens.readers.table import DataTable, listing, shown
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
    pair = dates.YEAR_MONTH if span == MONTHLY or "-" in text else dates.YEAR_QUARTER
    return dates.fits_any(found) or found.get(pair) or found.get(dates.DECIMAL_YEARS)


def read_observations(
    source: str | os.PathLike | pd.DataFrame | Mapping[str, ArrayLike],
    observables: Sequence[str],
    *,
    sample: str | None = None,
    first_obs: int = 1,
    nobs: int | None = None,
    xls_sheet: str | int | None = None,
    xls_range: str | None = None,
) -> pd.DataFrame:
    """The observables as float columns, one row a period, oldest first, NaN where missing.

    The index holds periods if the source has dates. `sample` selects by date, as in
    "1966Q1:2004Q4"; `first_obs` and `nobs` select by count, from 1. docs/data-files.md lists the
    formats and layouts.
    """
    names = list(observables)
    if not names:
        raise DataError("There are no observables to read. List them in the model's varobs.")
    table, timeline = _read(source, names, xls_sheet, xls_range)
    if not table.rows:
        raise DataError(f"{table.source} has no rows of data.")
    timeline = timeline or undated(len(table.rows))
    start, stop = sample_bounds(table.source, timeline, sample, first_obs, nobs)

    slots = timeline.periods - timeline.first
    read = np.column_stack(
        [column_values(table, column, may_be_missing=True) for column in table.observed]
    )
    _check_finite(table, read, (start <= slots) & (slots < stop))
    values = np.full((timeline.length, len(names)), np.nan)
    values[slots] = read
    _check_observed(table.source, names, values[start:stop])
    # A period skipped before the sample still matters where first_obs counts it.
    _warn_about_dates(table.source, timeline, start if sample else 0, stop)
    return pd.DataFrame(values[start:stop], index=timeline.index(start, stop), columns=names)


def _read(
    source: object, names: list[str], sheet: str | int | None, area: str | None
) -> tuple[DataTable, Timeline | None]:
    if isinstance(source, pd.Series):
        source = source.to_frame()
    elif isinstance(source, Mapping):
        source = frames.frame_of_series("The data set", source, names)
    if isinstance(source, pd.DataFrame):
        _warn_if_unused("The data set", sheet, area)
        return frames.read_frame("The data set", source, names)
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            "Data must be a file's path, a DataFrame or a mapping from names to series, "
            f"not {type(source).__name__}."
        )
    path = user_path(source)
    raw = read_bytes(path)
    if raw.startswith((workbook.XLSX_MARK, workbook.XLS_MARK)):
        return read_grid(workbook.workbook_grid(path, raw, names, sheet, area), names)
    _warn_if_unused(str(path), sheet, area)
    suffix = path.suffix.lower()
    if suffix == ".parquet" or (raw.startswith(frames.PARQUET_MARK) and b"\0" in raw):
        return frames.read_frame(str(path), frames.parquet_frame(path, raw), names)
    if suffix == ".dta":
        return frames.read_frame(str(path), frames.stata_frame(path, raw), names)
    if suffix == ".m":
        return read_workspace(str(path), read_script(path, as_text(path, raw)), names)
    if is_mat(path, raw):
        return read_workspace(str(path), read_mat(path, raw), names)
    return read_grid(text_grid(str(path), as_text(path, raw), names), names)


def _warn_if_unused(source: str, sheet: str | int | None, area: str | None) -> None:
    if sheet is not None or area is not None:
        warn(f"{source} is not an Excel workbook, so xls_sheet and xls_range were not used.")


def _check_finite(
    table: DataTable, values: NDArray[np.float64], in_sample: NDArray[np.bool_]
) -> None:
    rows, columns = np.nonzero(np.isinf(values) & in_sample[:, None])
    if len(rows):
        column = table.observed[columns[0]]
        raise DataError(
            f"{table.place(rows[0], column)}: {shown(column.cells[rows[0]])} is infinite. Look for "
            "a log of zero or a division by zero, or mark the value as missing."
        )


def _check_observed(source: str, names: list[str], values: NDArray[np.float64]) -> None:
    is_empty = np.isnan(values).sum(axis=0) == len(values)
    if is_empty.all():
        raise DataError(f"{source}: every value in the sample is missing.")
    if is_empty.any():
        empty = listing(f"'{name}'" for name, flag in zip(names, is_empty, strict=True) if flag)
        warn(f"{source}: every value of {empty} in the sample is missing. Only the rest is used.")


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
