"""Matrices from text, MATLAB and NumPy files."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import ROW_NUMBERS
from dsgesens.errors import DataError, suggestion
from dsgesens.readers.data.delimited import split
from dsgesens.readers.data.grid import Grid
from dsgesens.readers.data.numerals import column_values, is_missing, is_number
from dsgesens.readers.files import as_text, check_cells, read_bytes, reading_as
from dsgesens.readers.matlab.matfile import is_mat, read_mat
from dsgesens.readers.table import Column, DataTable, Unreadable, is_blank, listing
from dsgesens.storage import user_path

# A spreadsheet's #N/A or #DIV/0! starts a row of the matrix, not a comment.
_COMMENT = re.compile(r"^[ \t]*(#(?![A-Z/0]+([!?,;\t\r]|$))|%|sep=).*$", re.MULTILINE)


def locate(source: str) -> tuple[Path, str | None]:
    """The file, and the variable in it that "results.mat:G" names."""
    found = re.fullmatch(r"(.+\.(?:mat|npz)):([\w.]+)", source, re.IGNORECASE)
    return (user_path(found[1]), found[2]) if found else (user_path(source), None)


def read_matrix(source: str, usual_name: str) -> Any:
    """An array; or a DataFrame, if a text file has labels.

    In a file of several variables it is the one that `source` names, or else `usual_name`.
    """
    path, name = locate(source)
    raw = read_bytes(path)
    if raw.startswith((b"\x93NUMPY", b"PK")) and path.suffix.lower() not in (".xlsx", ".xlsm"):
        with reading_as("a NumPy file", path):
            loaded = np.load(io.BytesIO(raw), allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return loaded
            return loaded[_chosen(path, list(loaded), name, usual_name)]
    if is_mat(path, raw) and (b"\0" in raw[:1000] or b"# name: " in raw[:1000]):
        variables = _flat(read_mat(path, raw))
        name = _chosen(path, list(variables), name, usual_name)
        if isinstance(variables[name], Unreadable):
            raise DataError(f"{path}: {name} cannot be used: {variables[name].reason}")
        return variables[name]
    return _text_matrix(path, as_text(path, raw))


def _flat(variables: dict[str, Any]) -> dict[str, Any]:
    """With each field of a struct as "struct.field"."""
    flat: dict[str, Any] = {}
    for name, value in variables.items():
        fields = _flat(value) if isinstance(value, dict) else None
        flat |= {name: value} if fields is None else {f"{name}.{k}": v for k, v in fields.items()}
    return flat


def _chosen(path: Path, names: list[str], asked: str | None, usual: str) -> str:
    if asked is None and len(names) == 1:
        return names[0]
    name = asked or usual
    if name not in names:
        raise DataError(
            f"{path} has no variable {name}, only {listing(names) or 'nothing'}."
            f"{suggestion(name, names)} Name one as in {path.name}:NAME."
        )
    return name


def _text_matrix(path: Path, text: str) -> Any:
    grid = _grid(path, _COMMENT.sub("", text))
    rows = {n: row for n, row in zip(grid.numbers, grid.rows, strict=True) if any(row)}
    if rows and all(is_blank(row[-1]) for row in rows.values()):  # a delimiter ends each line
        rows = {n: row[:-1] for n, row in rows.items()}
    top = next(iter(rows.values()), [])
    # pandas writes the numbers 0, 1, 2, ... for labels, under an empty corner.
    cornered = len(top) > 1 and len(rows) > 1 and is_blank(top[0])
    header = rows.pop(next(iter(rows))) if cornered or (top and all(map(_is_label, top))) else None
    if not rows:
        raise DataError(f"{path} holds no numbers.")
    width = len(next(iter(rows.values())))
    for number, row in rows.items():
        if len(row) != width:
            raise DataError(f"{path}, row {number} has {len(row)} fields, and the first {width}.")
    check_cells(path, width * len(rows))
    labelled = cornered or (width > 1 and all(_is_label(row[0]) for row in rows.values()))
    columns = [
        Column("", [row[j] for row in rows.values()], str(j + 1)) for j in range(labelled, width)
    ]
    table = DataTable(str(path), list(rows), columns, [], grid.delimiter)
    values = np.column_stack([column_values(table, column) for column in columns])
    for i, j in np.argwhere(~np.isfinite(values))[:1]:
        raise DataError(f"{table.place(i, columns[j])}: the value is missing or infinite.")
    if header is None and not labelled:
        return values
    if header is not None and len(header) not in (width, len(columns)):
        raise DataError(f"{path} has {len(header)} headings for {len(columns)} columns.")
    index = _labels([row[0] for row in rows.values()]) if labelled else None
    return pd.DataFrame(values, index, header and _labels(header[-len(columns) :]))


def _grid(path: Path, text: str) -> Grid:
    """A comma is the delimiter only where there is no tab or semicolon: it may be decimal."""
    delimiter = next((mark for mark in "\t;," if mark in text), " ")
    if delimiter == "\t" and re.search(r"\d +[-+.\d]", text):  # tabs and spaces mixed
        spaced = split(str(path), text, " ")
        if all(is_number(cell) for row in spaced.rows for cell in row):
            return spaced
    return split(str(path), text, delimiter)


def _is_label(cell: object) -> bool:
    return not (is_number(cell) or is_missing(cell))


def _labels(cells: list[object]) -> list[object] | pd.Index | None:
    """The 0, 1, 2, ... of pandas and the 1, 2, 3, ... of R are marked as a mere numbering."""
    if cells == [str(k + 1) for k in range(len(cells))]:
        return pd.RangeIndex(1, len(cells) + 1, name=ROW_NUMBERS)
    return None if cells == [str(k) for k in range(len(cells))] else cells
