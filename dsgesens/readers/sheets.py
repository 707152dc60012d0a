"""The cells of Excel workbooks, old and new."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from dsgesens.errors import DataError, suggestion
from dsgesens.readers.files import MAX_FILE_BYTES, check_cells, check_size
from dsgesens.readers.table import Unreadable, listing

Row = list[object]

XLSX_MARK = b"PK\x03\x04"
XLS_MARK = b"\xd0\xcf\x11\xe0"

_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[ >/]")
_RANGE = re.compile(r"([A-Z]{1,3})([1-9]\d{0,6})?:([A-Z]{1,3})([1-9]\d{0,6})?")
_NOT_CALCULATED = Unreadable(
    "the cell holds a formula whose result was never saved. Open the workbook in Excel or "
    "LibreOffice, recalculate it and save it."
)


@dataclass(frozen=True)
class Sheet:
    name: str
    is_visible: bool
    read: Callable[[], list[Row]]


def sheets_of(path: Path, raw: bytes) -> list[Sheet]:
    return _xlsx_sheets(path, raw) if raw.startswith(XLSX_MARK) else _xls_sheets(raw)


def chosen_sheet(path: Path, sheets: list[Sheet], wanted: str | int) -> Sheet:
    """By name, or by position from 1."""
    if isinstance(wanted, str):
        for spelling in (str, lambda name: name.strip().casefold()):
            fits = [sheet for sheet in sheets if spelling(sheet.name) == spelling(wanted)]
            if len(fits) == 1:
                return fits[0]
    for number, sheet in enumerate(sheets, start=1):
        if str(wanted) == str(number):
            return sheet
    names = [sheet.name for sheet in sheets]
    raise DataError(
        f"{path} has no sheet {wanted!r}.{suggestion(str(wanted), names)} "
        f"Its sheets, numbered from 1, are: {listing(names)}."
    )


def area_slices(area: str | None) -> tuple[slice, slice]:
    if area is None:
        return slice(0, None), slice(0, None)
    from openpyxl.utils import column_index_from_string

    if match := _RANGE.fullmatch(re.sub(r"[$ ]", "", str(area)).upper()):
        left, right = map(column_index_from_string, match.group(1, 3))
        top, bottom = int(match[2] or 1), int(match[4]) if match[4] else None
        if left <= right and top <= (bottom or top):
            return slice(top - 1, bottom), slice(left - 1, right)
    raise DataError(
        f"xls_range '{area}' is not a range. Write its top left and bottom right cells, header "
        "included, as in B2:D200."
    )


def _xlsx_sheets(path: Path, raw: bytes) -> list[Sheet]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(path, sum(part.file_size for part in archive.infolist()), MAX_FILE_BYTES)
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        if not any("workbook" in name.lower() for name in parts):
            raise DataError(f"{path} is an archive but not an .xlsx file. Save it as .xlsx or CSV.")
        has_formulas = any(_FORMULA_TAG.search(archive.read(name)) for name in parts)
    load = partial(load_workbook, read_only=True, keep_links=False)
    results = load(io.BytesIO(raw), data_only=True)
    formulas = load(io.BytesIO(raw)) if has_formulas else None

    def read(name: str) -> list[Row]:
        rows = _xlsx_rows(path, results[name], _saved_value)
        if formulas is not None:
            _mark_uncalculated(rows, _xlsx_rows(path, formulas[name], lambda c: c.data_type == "f"))
        return rows

    return [
        Sheet(sheet.title, sheet.sheet_state == "visible", partial(read, sheet.title))
        for sheet in results.worksheets
    ]


def _saved_value(cell: Any) -> object:
    # A formula that gave "" has the type of text and no value.
    return "" if cell.value is None and cell.data_type in ("s", "str") else cell.value


def _xlsx_rows(path: Path, sheet: Any, content: Callable[[Any], object]) -> list[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the data short.
    rows, count = [], 0
    for cells in sheet.iter_rows():
        count += len(cells) + 1
        check_cells(path, count)
        rows.append([content(cell) for cell in cells])
    return rows


def _mark_uncalculated(rows: list[Row], is_formula: list[Row]) -> None:
    """Programs that cannot calculate save nothing for a formula, or zero for every one."""
    spots = [(i, j) for i, row in enumerate(is_formula) for j, flag in enumerate(row) if flag]
    all_zero = len(spots) > 1 and all(rows[i][j] == 0 for i, j in spots)
    for i, j in spots:
        if all_zero or rows[i][j] is None:
            rows[i][j] = _NOT_CALCULATED


def _xls_sheets(raw: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def read(sheet: Any) -> list[Row]:
        return [[value(cell) for cell in row] for row in sheet.get_rows()]

    return [Sheet(s.name, s.visibility == 0, partial(read, s)) for s in book.sheets()]
