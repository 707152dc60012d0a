"""From any source of data to the observables in the sample."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dsgesens.data import frames, workbook
from dsgesens.data.dates import CENTURY_START
from dsgesens.data.delimited import text_grid
from dsgesens.data.files import as_text, read_bytes
from dsgesens.data.grid import read_grid
from dsgesens.data.matlab import is_mat, read_mat, read_script, read_workspace
from dsgesens.data.numerals import column_values
from dsgesens.data.sample import sample_bounds
from dsgesens.data.table import Table, listing, shown
from dsgesens.data.timeline import Timeline, undated
from dsgesens.errors import DataError, warn
from dsgesens.storage import user_path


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
) -> tuple[Table, Timeline | None]:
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


def _check_finite(table: Table, values: NDArray[np.float64], in_sample: NDArray[np.bool_]) -> None:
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
