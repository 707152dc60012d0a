"""Finding the table among the cells of a sheet or the fields of a text file."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dsgesens.errors import DataError, warn
from dsgesens.readers.data import dates
from dsgesens.readers.data.date_columns import find_timeline, is_date_name
from dsgesens.readers.data.numerals import is_missing, is_number
from dsgesens.readers.data.timeline import Timeline
from dsgesens.readers.files import check_cells
from dsgesens.readers.table import Column, DataTable, Unreadable, is_blank, match_columns, spellings

_ROWS_SEARCHED = 1000
_COMMENT = re.compile(r"(#+|%+|//)(\s|$)")
_SUMMARY = re.compile(r"(total|sum|mean|average|median|std?\.? ?(dev)?)[.:]?", re.IGNORECASE)

Row = list[object]


@dataclass(frozen=True)
class Grid:
    source: str
    rows: list[Row]  # Of any length. An empty line of a text file has no cells.
    numbers: Sequence[int]
    position: Callable[[int], str]  # What the user calls a column.
    delimiter: str = ""


def find_header(grid: Grid, observables: Sequence[str]) -> tuple[int, int]:
    """The row that names most observables, and how many. Of two, the last above any number."""
    wanted = {name.casefold() for name in observables}
    best, most, has_data = 0, 0, False
    for i, row in enumerate(grid.rows[:_ROWS_SEARCHED]):
        names = {name for cell in row if isinstance(cell, str) for name in spellings(cell)}
        count = sum(name.casefold() in names for name in observables) if names & wanted else 0
        if count > most or (count == most > 0 and not has_data and row != grid.rows[best]):
            best, most, has_data = i, count, False
        elif most and not has_data:
            has_data = any(map(is_number, row))
        elif most == len(observables):
            break
    return (best, most) if most else (_row_above_numbers(grid), 0)


def _row_above_numbers(grid: Grid) -> int:
    above = 0
    for i, row in enumerate(grid.rows[:_ROWS_SEARCHED]):
        if any(map(is_number, row)):
            break
        above = above if all(map(is_blank, row)) else i
    return above


def read_grid(grid: Grid, observables: Sequence[str]) -> tuple[DataTable, Timeline | None]:
    """The observations below the header, without the blank rows and notes around them."""
    top, count = find_header(grid, observables)
    if all(is_blank(cell) for row in grid.rows for cell in row):
        raise DataError(f"{grid.source} is empty.")
    if count < len(observables):
        _explain_missing_header(grid, top, count, observables)
    header, body = _aligned_header(grid, top), grid.rows[top + 1 :]
    width = max(map(len, [header, *body]))
    check_cells(grid.source, width * len(body))
    columns = [
        Column(
            "" if j >= len(header) or is_blank(header[j]) else str(header[j]),
            [row[j] if j < len(row) else None for row in body],
            grid.position(j),
        )
        for j in range(width)
    ]
    used = match_columns(f"{grid.source}, row {grid.numbers[top]}", columns, observables)
    others = [c for j, c in enumerate(columns) if j not in used and not all(map(is_blank, c.cells))]
    observed = [columns[j] for j in used]
    table = DataTable(grid.source, grid.numbers[top + 1 :], observed, others, grid.delimiter)

    kept = _observation_rows(table, body)
    if not kept:
        raise DataError(f"{grid.source} has no rows of data below row {grid.numbers[top]}.")
    if grid.delimiter:
        _check_field_counts(table, len(header), body, kept, used)
    observations = table.take(kept)
    timeline = find_timeline(observations)
    if timeline is None:
        _check_summary_rows(observations)
        _check_rows_left_out(table, body, kept, is_text=bool(grid.delimiter) and width > 1)
    return observations, timeline


def _explain_missing_header(grid: Grid, top: int, count: int, observables: Sequence[str]) -> None:
    rows = grid.rows[:_ROWS_SEARCHED]
    names = {name for row in rows for c in row[:5] if isinstance(c, str) for name in spellings(c)}
    if all(name.casefold() in names for name in observables) and any(map(is_number, rows[top])):
        raise DataError(
            f"{grid.source}: the observables' names run down a column. Transpose the table, so "
            "that each series is a column with its name on top."
        )
    if not count and any(map(is_number, rows[top])):
        raise DataError(
            f"{grid.source}, row {grid.numbers[top]}: the numbers have no header. Put a row above "
            f"them that names the observables ({', '.join(observables)}), and include it in "
            "any xls_range."
        )


def _aligned_header(grid: Grid, top: int) -> Row:
    """R writes no header above its row names, so its header is one field short."""
    header = grid.rows[top]
    body = [row for row in grid.rows[top + 1 :] if not all(map(is_blank, row))]
    if not (grid.delimiter and header and body) or any(len(row) != len(header) + 1 for row in body):
        return header
    if all(is_blank(row[-1]) for row in body):
        return header
    labels = [row[0] for row in body]
    first = int(text) if (text := str(labels[0])).isdecimal() and len(text) < 9 else 1
    are_counts = labels == [str(first + i) for i in range(len(body))]
    are_dates = all(dates.stamps(label) and not is_number(label) for label in labels)
    starts_with_dates = isinstance(header[0], str) and is_date_name(header[0])
    return ["", *header] if (are_counts or are_dates) and not starts_with_dates else header


def _observation_rows(table: DataTable, body: list[Row]) -> list[int]:
    """All rows but blank ones, comments, and notes that cannot be observations."""
    filled = [i for i, row in enumerate(body) if not all(map(is_blank, row))]
    filled = [i for i in filled if not _COMMENT.match(str(body[i][0]))]
    written = {i for i in filled if not all(is_blank(c.cells[i]) for c in table.observed)}
    measured = [i for i in filled if any(_is_datum(c.cells[i]) for c in table.observed)]
    if not measured:
        return filled
    labels = next((c for c in table.others if _labels_rows(c, measured)), None)
    # With dates, a row counts if it has one. Without, any number shows it to be a period.
    witnesses = table.others if labels is None else [labels]
    data = set(measured) | {i for i in filled if any(_is_datum(c.cells[i]) for c in witnesses)}
    first, last = min(data), max(data)
    kept = []
    for i in sorted(data | written):
        stands_apart = i > last and any(all(map(is_blank, row)) for row in body[last:i])
        if not first <= i <= last and (labels or stands_apart):
            warn(f"{table.source}, row {table.rows[i]} holds only text and was left out.")
        else:
            kept.append(i)
    return kept


def _labels_rows(column: Column, rows: list[int]) -> bool:
    """Whether the column gives each of these rows a date of its own."""
    cells = [column.cells[i] for i in rows]
    if not is_date_name(column.name) and any(map(is_number, cells)):
        return False
    return all(map(dates.stamps, cells)) and len(set(cells)) == len(cells)


def _check_summary_rows(table: DataTable) -> None:
    for column in table.others:
        for row, cell in enumerate(column.cells):
            if isinstance(cell, str) and _SUMMARY.fullmatch(cell):
                raise DataError(
                    f"{table.place(row, column)}: '{cell}' marks a summary and not a period. "
                    "Remove the row, or the word if the row is a period."
                )


def _is_datum(cell: object) -> bool:
    if is_blank(cell):
        return False
    if isinstance(cell, Unreadable) or is_missing(cell):
        return True
    return is_number(cell) or bool(dates.stamps(cell))


def _check_field_counts(
    table: DataTable, expected: int, body: list[Row], kept: list[int], used: list[int]
) -> None:
    """A field too many or too few may have moved the others under the wrong names."""
    numeric = [j for j in range(expected) if any(j < len(r) and is_number(r[j]) for r in body[:9])]
    needed = max(used + numeric) + 1
    for i in kept:
        row = body[i]
        if not any(map(is_number, row)):
            continue
        is_shifted = len(row) > expected and len(row) != len(body[kept[0]])
        if len(row) < needed or is_shifted or not all(map(is_blank, row[expected:])):
            raise DataError(
                f"{table.source}, row {table.rows[i]} has {len(row)} fields, but the header has "
                f"{expected}. Give each row one field for each name: write NA for a missing value, "
                "and quote a value that contains the separator."
            )


def _check_rows_left_out(table: DataTable, body: list[Row], kept: list[int], is_text: bool) -> None:
    """Without dates, a blank row may be spacing or a period with nothing observed."""
    for i in sorted(set(range(kept[-1])) - set(kept)):
        # Where rows have several fields, a line without any separator is not such a row.
        is_note = not all(is_blank(column.cells[i]) for column in table.observed)
        if is_note or (is_text and not body[i]) or (body[i] and _COMMENT.match(str(body[i][0]))):
            continue
        if i > kept[0]:
            raise DataError(
                f"{table.source}, row {table.rows[i]} is blank, and without dates it could be a "
                "period with nothing observed. Write NA in its cells if it is one, or remove it."
            )
        if i == kept[0] - 1:
            warn(
                f"{table.source}, row {table.rows[i]} is blank, so row {table.rows[kept[0]]} is "
                "the first observation. Write NA in its cells if it should count as a period."
            )
