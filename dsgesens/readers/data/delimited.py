"""CSV and its dialects."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence

from dsgesens.errors import DataError
from dsgesens.readers.data.grid import Grid, Row, find_header
from dsgesens.readers.data.numerals import is_number
from dsgesens.readers.files import check_cells
from dsgesens.readers.table import trim

DELIMITERS = (",", ";", "\t", "|", " ")
_WHOLE_LINES = "\n"
_CHARACTERS_SNIFFED = 200_000


def text_grid(source: str, text: str, observables: Sequence[str]) -> Grid:
    """The fields, split at the delimiter that brings out most of the observables' names."""
    sample = text[:_CHARACTERS_SNIFFED]

    def merit(delimiter: str) -> tuple[int, bool, int]:
        try:
            grid = split(source, sample, delimiter)
        except DataError:
            return 0, False, 0
        top, count, _ = find_header(grid, observables)
        width = len(grid.rows[top]) if grid.rows else 0
        numbers = sum(is_number(cell) for row in grid.rows[top : top + 20] for cell in row)
        # Spaces inside names and dates must not outbid a real delimiter.
        return count, width > 1 and delimiter != " ", numbers if width > 1 else -1

    merits = {delimiter: merit(delimiter) for delimiter in DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    # With one column, a comma in a number is part of it.
    grid = split(source, text, best if merits[best][2] >= 0 else _WHOLE_LINES)
    _check_quotes(grid)
    return grid


def split(source: str, text: str, delimiter: str) -> Grid:
    check_cells(source, text.count("\n") + (text.count(delimiter) if delimiter.strip(" \n") else 0))
    rows: list[Row] = []
    numbers: list[int] = []
    if delimiter == _WHOLE_LINES:
        rows = [_single_field(trim(line)) for line in text.split("\n")]
        numbers = list(range(1, len(rows) + 1))
    else:
        if delimiter == " ":
            text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for fields in reader:
                cells: Row = [_unwrapped(trim(field)) for field in fields]
                rows.append([] if cells == [""] else cells)
                numbers.append(line)
                line = reader.line_num + 1
        except csv.Error as error:
            raise DataError(f"{source}, row {line}: {error}. Is a quote left open?") from None
    return Grid(source, rows, numbers, lambda j: str(j + 1), delimiter)


def _single_field(line: str) -> Row:
    if line == '""':  # How CSV writers keep a missing value from being an empty line.
        return ["NA"]
    return [trim(re.sub(r'^"([^"]*)"$', r"\1", line))] if line else []


def _unwrapped(field: str) -> str:
    """Exports write ="1990:1" to keep Excel from converting the text."""
    return field[2:-1] if field.startswith('="') and field.endswith('"') else field


def _check_quotes(grid: Grid) -> None:
    """A stray quote joins the following rows into one field, where they would be lost."""
    for number, row in zip(grid.numbers, grid.rows, strict=True):
        for j, cell in enumerate(row):
            if isinstance(cell, str) and "\n" in cell:
                lines = [line.split(grid.delimiter) for line in cell.split("\n")]
                if any(len(f) >= max(len(row), 2) and any(map(is_number, f)) for f in lines):
                    raise DataError(
                        f"{grid.source}, row {number}, column {j + 1}: a quote opens here and "
                        "runs on into the next rows. Close or remove it."
                    )
