"""Parameter values in a CSV file."""

from __future__ import annotations

import re
from itertools import zip_longest
from pathlib import Path

from dsgesens.data.delimited import DELIMITERS, split
from dsgesens.data.grid import Grid
from dsgesens.data.numerals import column_values, is_number
from dsgesens.data.table import Column, Table, is_blank, shown
from dsgesens.errors import DataError

_NAME = re.compile(r"[^\W\d]\w*")
_NAME_HEADING = re.compile(r"(|names?|param(eter)?s?([ _]?names?)?|symbol)", re.IGNORECASE)
_VALUE_HEADING = re.compile(r"values?", re.IGNORECASE)
_LAYOUTS = "Write one row of name,value for each parameter, or a row of names above one of values."

Entry = tuple[str, float, str]  # Name, value, and where it stands.
Pairs = tuple[list[object], list[object], list[int]]  # Names, cells and row numbers.


def csv_entries(file: Path, text: str) -> list[Entry]:
    grids = [split(str(file), text, mark) for mark in DELIMITERS if mark in text or mark == ","]
    grid = max(grids, key=_merit)
    rows = {
        number: row
        for number, row in zip(grid.numbers, grid.rows, strict=True)
        if not all(map(is_blank, row)) and not str(row[0]).startswith(("#", "%", "sep="))
    }
    first = next((i for i, row in enumerate(rows.values()) if any(map(is_number, row))), None)
    if first is None:
        raise DataError(f"{file} holds no parameter values. {_LAYOUTS}")
    numbers = list(rows)
    if any(map(_is_name, rows[numbers[first]])):
        names, cells, places = _pairs_in_rows(file, rows, first)
    else:
        names, cells, places = _pairs_in_columns(file, rows, first)
    for name, place in zip(names, places, strict=True):
        if not _is_name(name):
            raise DataError(f"{file}, row {place}: {shown(name)} is not a parameter's name.")
    columns = [Column(str(name), [cell]) for name, cell in zip(names, cells, strict=True)]
    # Each value is a column of its own, so that a message names its parameter.
    tables = [Table(str(file), [place], columns, [], grid.delimiter) for place in places]
    return [
        (column.name, float(column_values(table, column)[0]), f"row {table.rows[0]}")
        for table, column in zip(tables, columns, strict=True)
    ]


def _merit(grid: Grid) -> tuple[bool, int]:
    """The right delimiter sets most names apart. Spaces, which prose has too, come last."""
    cells = [cell for row in grid.rows[:1000] for cell in row]
    names = sum(map(_is_name, cells))
    splits_both = names > 0 and any(map(is_number, cells))
    return splits_both, names if grid.delimiter != " " else 0


def _is_name(cell: object) -> bool:
    return bool(_NAME.fullmatch(str(cell))) and str(cell) not in ("NA", "NaN", "Inf")


def _pairs_in_columns(file: Path, rows: dict[int, list[object]], first: int) -> Pairs:
    numbers = list(rows)
    if first == 0 and len(rows) > 1 and rows[numbers[0]] == ["", "0"]:  # pandas' unnamed Series.
        return _pairs_in_rows(file, {number: rows[number] for number in numbers[1:]}, 0)
    if first == 0 or first != len(rows) - 1:
        raise DataError(f"{file}, row {numbers[-1 if first else 0]}: {_LAYOUTS}")
    pairs = list(zip_longest(rows[numbers[first - 1]], rows[numbers[first]], fillvalue=""))
    pairs = [(name, cell) for j, (name, cell) in enumerate(pairs) if name or (j and cell)]
    return [name for name, _ in pairs], [cell for _, cell in pairs], [numbers[-1]] * len(pairs)


def _pairs_in_rows(file: Path, rows: dict[int, list[object]], first: int) -> Pairs:
    numbers = list(rows)
    left = next(j for j, cell in enumerate(rows[numbers[first]]) if _is_name(cell))
    # Above the first number, a name is a heading, a title, or a parameter whose value is wrong.
    header: list[object] = []
    for i in reversed(range(first)):
        row = [*rows[numbers[i]], *[""] * (left + 2)]
        if _NAME_HEADING.fullmatch(str(row[left])) or _VALUE_HEADING.fullmatch(str(row[left + 1])):
            header = rows[numbers[i]]
            break
        if _is_name(row[left]) and len(rows[numbers[i]]) > left + 1:
            first = i
    headed = [j for j, cell in enumerate(header) if _VALUE_HEADING.fullmatch(str(cell))]
    right = headed[0] if headed else left + 1
    names, cells = [], []
    for number in numbers[first:]:
        row = [*rows[number], *[""] * (max(left, right) + 1)]
        spare = row[len(header) :] if headed else row[right + 1 :]
        if any(map(is_number, spare)):
            raise DataError(
                f"{file}, row {number} has more than one number. Head the column to use 'value', "
                "and write decimals with a point."
            )
        names.append(row[left])
        cells.append(row[right])
    return names, cells, numbers[first:]
