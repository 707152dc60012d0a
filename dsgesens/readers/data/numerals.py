"""Cells to numbers, with the decimal mark that the table itself proves."""

from __future__ import annotations

import math
import numbers
import re
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from dsgesens.errors import DataError
from dsgesens.readers.table import Column, DataTable, Unreadable, shown

_MISSING = frozenset(
    {"", ".", "..", "na", "n/a", "n.a.", "nan", "-nan", "#n/a", "#na", "#nv", "<na>", "null"}
    | {":", "...", "\u2026", "....", ".....", "--", "---", "(na)", "[x]"}  # the agencies'
)
# Eurostat's letters, such as p for provisional; but "bn" and "pp" are units.
_FLAG = re.compile(
    r"(?<=[\d:])(\s+(?!bn|pp)[b-finprsuz]{1,3}|\s*([(\[][b-fprsu]{1,3}[)\]]|[pr]|\*+))?(\s*@[CN])?$"
)
# Minus signs, the spaces and apostrophes that group digits, and East Asian full-width forms.
_TO_ASCII = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019'", "--     ") | {
    0xFF01 + i: 0x21 + i for i in range(94)
}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_NUMERAL = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:[{other} ]\d{{3}})+(?:[{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
# Beside values below this, 1.234 is more likely a slip of the hand than a thousand and more.
_NEAR_A_THOUSAND = 100

Readings = dict[str, float]


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.lower() in _MISSING or cell == "ND"
    return cell is None or (isinstance(cell, float | np.floating) and math.isnan(cell))


def is_number(cell: object) -> bool:
    return not is_missing(cell) and bool(readings(cell))


def without_flag(cell: object) -> object:
    """'1.2' for '1.2 p'."""
    flag = _FLAG.search(cell) if isinstance(cell, str) else None
    bare = flag.string[: flag.start()] if flag and flag[0] else ""
    return bare if bare and readings(bare) else cell


def readings(cell: object) -> Readings:
    """The cell's value under each decimal mark that makes it a number."""
    if is_missing(cell):
        return dict.fromkeys(_NUMERAL, math.nan)
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
        # By way of Decimal, an integer too large for a float becomes infinite.
        return dict.fromkeys(_NUMERAL, float(Decimal(cell) if isinstance(cell, int) else cell))
    if not isinstance(cell, str):
        return {}
    text = cell.translate(_TO_ASCII)
    if _INFINITY.fullmatch(text):
        return dict.fromkeys(_NUMERAL, float(text))
    return {mark: _value(text, mark) for mark, form in _NUMERAL.items() if form.fullmatch(text)}


def _value(text: str, mark: str) -> float:
    digits = text.replace(_OTHER_MARK[mark], "").replace(" ", "")
    return float(digits.replace(mark, ".").lower().replace("d", "e"))


def column_values(
    table: DataTable, column: Column, may_be_missing: bool = False
) -> NDArray[np.float64]:
    """The column as floats, NaN where missing. `may_be_missing` decides what an error advises."""
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "fiu":
        return column.cells.astype(np.float64)
    cells = [readings(cell) for cell in column.cells]
    for row, cell in enumerate(cells):
        if not cell:
            cause = _not_a_number(column.cells[row], may_be_missing)
            raise DataError(f"{table.place(row, column)}: {cause}")
    mark = _decimal_mark(table, column, cells)
    return np.array([cell[mark] for cell in cells], dtype=np.float64)


def _not_a_number(cell: object, may_be_missing: bool) -> str:
    if isinstance(cell, Unreadable):
        return cell.reason
    if isinstance(cell, str) and cell.endswith("%"):
        return (
            f"{shown(cell)} could be meant in percent or as a fraction. "
            "Write plain numbers, in the model's units."
        )
    remedy = " Correct it, or write NA if the value is missing." if may_be_missing else ""
    return f"{shown(cell)} is not a number.{remedy}"


def _decimal_mark(table: DataTable, column: Column, cells: list[Readings]) -> str:
    proofs = _proofs(cells)
    if len(proofs) == 2:
        (mark, first), (other, second) = sorted(proofs.items(), key=lambda proof: proof[1])
        raise DataError(
            f"{table.place(second, column)}: {shown(column.cells[second])} needs a decimal "
            f"{_MARK_NAMES[other]}, but {shown(column.cells[first])} in row {table.rows[first]} "
            f"needs a decimal {_MARK_NAMES[mark]}. Use one of them throughout."
        )
    doubtful = [row for row, cell in enumerate(cells) if _is_doubtful(cell)]
    if not doubtful:
        return next(iter(proofs), ".")
    certain = [abs(v) for c in cells if not _is_doubtful(c) for v in c.values() if v == v]
    marks = set(proofs) or _marks_elsewhere(table)
    if not marks and _point_goes_without_saying(table, column, doubtful, certain):
        return "."
    if len(marks) == 1:
        mark = marks.pop()
        grouped = [row for row in doubtful if mark not in column.cells[row]]
        if not grouped or max(certain, default=math.inf) >= _NEAR_A_THOUSAND:
            return mark
        doubtful = grouped
    row = doubtful[0]
    small, large = sorted(cells[row].values(), key=abs)
    raise DataError(
        f"{table.place(row, column)}: {shown(column.cells[row])} could be {small:g} or {large:g}. "
        "Save the numbers with decimal points and no thousands separators, in a comma-separated "
        "file or as numbers in a workbook."
    )


def _is_doubtful(cell: Readings) -> bool:
    return len(cell) == 2 and abs(cell["."] - cell[","]) > 0


def _proofs(cells: list[Readings]) -> dict[str, int]:
    """For each mark, the first row that is a number with that mark alone."""
    rows = reversed(range(len(cells)))
    return {next(iter(cells[row])): row for row in rows if len(cells[row]) == 1}


def _marks_elsewhere(table: DataTable) -> set[str]:
    """The marks that other columns prove. Dates such as 1990.1 keep their point in any locale."""
    marks: set[str] = set()
    for column in [*(c.cells for c in table.observed + table.others), table.beside]:
        texts = (cell for cell in column if isinstance(cell, str))
        cells = [readings(text) for text in texts if not re.fullmatch(r"\d{4}\.\d\d?", text)]
        marks.update(_proofs(cells))
    return marks


def _point_goes_without_saying(
    table: DataTable, column: Column, doubtful: list[int], certain: list[float]
) -> bool:
    """1.234 is read as it stands unless semicolons, or a 987 beside it, hint at thousands."""
    if any("," in column.cells[row] for row in doubtful) or table.delimiter == ";":
        return False
    return table.delimiter == "," or max(certain, default=0) < _NEAR_A_THOUSAND
