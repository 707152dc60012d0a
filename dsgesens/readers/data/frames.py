"""DataFrames, and the formats that pandas reads into one."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.errors import DataError
from dsgesens.readers.data import long_tables
from dsgesens.readers.data.date_columns import find_timeline, is_date_name
from dsgesens.readers.data.frequency import of_one_frequency
from dsgesens.readers.data.timeline import Dated, unbroken_timeline
from dsgesens.readers.files import check_cells, reading_as
from dsgesens.readers.table import Column, DataTable, match_columns, trim

PARQUET_MARK = b"PAR1"


def read_frame(
    source: str, frame: pd.DataFrame, observables: Sequence[str], span: int | None
) -> list[Dated]:
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(f"{source}: the columns have several levels of names. Keep only one.")
    names, rows = [trim(str(name)) for name in frame.columns], range(1, len(frame) + 1)

    def others(used: list[int]) -> list[Column]:
        rest = [Column(n, _cells(frame.iloc[:, j])) for j, n in enumerate(names) if j not in used]
        return _index_columns(frame.index) + rest

    try:
        used = match_columns(source, [Column(name, ()) for name in names], observables)
    except DataError:
        if long_tables.value_column([column.name for column in others([])]) is None:
            raise
        table = long_tables.long_table(source, rows, others([]))
        chosen = long_tables.chosen_rows(source, table.others, observables)
        pairs = zip(chosen, observables, strict=True)
        return [long_tables.one_series(table.take(own), name, span) for own, name in pairs]
    observed = [Column(names[j], _cells(frame.iloc[:, j])) for j in used]
    if timeline := unbroken_timeline(frame.index):
        return [(DataTable(source, rows, observed, []), timeline)]
    table = of_one_frequency(DataTable(source, rows, observed, others(used)), span)
    return [(table, find_timeline(table))]


def _index_columns(index: pd.Index) -> list[Column]:
    if index.name is None and index.dtype.kind in "iu":
        # Row numbers left by slicing or sorting say nothing about time, unless they are years.
        are_years = len(index) > 0 and index.min() >= 1600 and index.max() < 2100
        if isinstance(index, pd.RangeIndex) or not are_years:
            return []
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    return [Column(_level_name(level), _cells(level)) for level in levels]


def _level_name(level: pd.Index) -> str:
    name = "" if level.name is None else str(level.name)
    holds_dates = isinstance(level, pd.PeriodIndex | pd.DatetimeIndex)
    return "date" if holds_dates and not is_date_name(name) else name


def _cells(values: pd.Series | pd.Index) -> Any:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu":
        return values.to_numpy()
    return [
        None if is_missing else trim(cell) if isinstance(cell, str) else cell
        for cell, is_missing in zip(values.tolist(), pd.isna(values), strict=True)
    ]


def frame_of_series(source: str, series: Mapping[Any, Any], observables: Sequence[str]) -> Any:
    """Arrays side by side. Entries of another length are left out unless they are observables."""
    keys = list(series)
    used = match_columns(source, [Column(trim(str(key)), ()) for key in keys], observables)
    chosen = {keys[j]: series[keys[j]] for j in used}
    indexes = [values.index for values in chosen.values() if isinstance(values, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        are_dated = isinstance(indexes[0], pd.PeriodIndex | pd.DatetimeIndex) and all(
            index.dtype == indexes[0].dtype and index.is_unique for index in indexes
        )
        if not are_dated or len(indexes) < len(chosen):
            raise DataError(f"{source}: the series have different indexes. Join them first.")
        return pd.DataFrame(chosen)
    vectors = {str(key): _vector(values) for key, values in chosen.items()}
    beside = _beside(series, chosen, common_length(source, vectors))
    return pd.DataFrame(vectors | beside, index=indexes[0] if indexes else None)


def _beside(series: Mapping[Any, Any], chosen: Mapping[Any, Any], length: int) -> dict[str, Any]:
    vectors = {str(key): _vector(values) for key, values in series.items() if key not in chosen}
    return {name: v for name, v in vectors.items() if v is not None and len(v) == length}


def _vector(values: Any) -> Any:
    """The values as one row or column, or None if they have another shape."""
    if isinstance(values, pd.Series | pd.Index):
        return values.array
    if np.ma.isMaskedArray(values):
        values = values.tolist()  # Masked values become None.
    try:
        array = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
    except ValueError:
        return None
    is_vector = array.ndim == 1 or (array.ndim == 2 and 1 in array.shape)
    return np.asarray(array).ravel() if is_vector else None


def common_length(source: str, vectors: Mapping[str, Any]) -> int:
    first = next(iter(vectors))
    for name, vector in vectors.items():
        if vector is None:
            raise DataError(f"{source}: '{name}' is not one row or one column of numbers.")
        if len(vector) != len(vectors[first]):
            raise DataError(
                f"{source}: '{name}' has {len(vector)} values but '{first}' has "
                f"{len(vectors[first])}, so they cannot be lined up. Pad the shorter series with "
                "NaN where it has no data."
            )
    return len(vectors[first])


def stata_frame(path: Path, raw: bytes) -> pd.DataFrame:
    with reading_as("a Stata file", path):
        return pd.read_stata(io.BytesIO(raw), convert_categoricals=False)


def parquet_frame(path: Path, raw: bytes) -> pd.DataFrame:
    try:
        import pyarrow.parquet as parquet
    except ImportError:
        raise DataError(
            f"Reading {path} needs pyarrow. Install it with: pip install 'dsgesens[parquet]'"
        ) from None
    with reading_as("a Parquet file", path):
        file = parquet.ParquetFile(io.BytesIO(raw))
        check_cells(path, file.metadata.num_rows * file.metadata.num_columns)
        return file.read(use_threads=False, use_pandas_metadata=True).to_pandas(use_threads=False)
