"""The table in an Excel workbook."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from dsgesens.errors import DataError
from dsgesens.readers.data.grid import Grid, Row, find_header
from dsgesens.readers.files import reading_as
from dsgesens.readers.sheets import area_slices, chosen_sheet, sheets_of
from dsgesens.readers.table import is_blank, listing, trim


def workbook_grid(
    path: Path, raw: bytes, observables: Sequence[str], sheet: str | int | None, area: str | None
) -> Grid:
    """The cells of the chosen sheet, or else of the one sheet that names the observables."""
    rows, columns = area_slices(area)
    with reading_as("an Excel workbook", path):
        sheets = sheets_of(path, raw)
        sheets = sheets if sheet is None else [chosen_sheet(path, sheets, sheet)]
        grids = [_grid(f"{path}, sheet '{s.name}'", s.read(), rows, columns) for s in sheets]
    if not grids:
        raise DataError(f"{path} has no sheet with cells.")
    merits = [
        (find_header(grid, observables)[1], bool(grid.rows), candidate.is_visible)
        for candidate, grid in zip(sheets, grids, strict=True)
    ]
    best = [i for i, merit in enumerate(merits) if merit == max(merits)]
    is_complete = max(merits)[0] == len(observables)
    if is_complete and any(grids[i].rows != grids[best[0]].rows for i in best):
        raise DataError(
            f"{path}: the observables are on several sheets "
            f"({listing(sheets[i].name for i in best)}). Choose one with xls_sheet (--xls-sheet)."
        )
    return grids[best[0]]


def _grid(source: str, cells: list[Row], rows: slice, columns: slice) -> Grid:
    from openpyxl.utils import get_column_letter

    kept = [[trim(c) if isinstance(c, str) else c for c in row[columns]] for row in cells[rows]]
    for row in kept:
        while row and is_blank(row[-1]):
            row.pop()
    while kept and not kept[-1]:
        kept.pop()
    numbers = range(rows.start + 1, rows.start + 1 + len(kept))
    return Grid(source, kept, numbers, lambda j: get_column_letter(columns.start + j + 1))
