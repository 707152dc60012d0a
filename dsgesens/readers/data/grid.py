"""Finding the table among the cells of a sheet or the fields of a text file."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from dsgesens.errors import DataError, warn
from dsgesens.readers.data import dates, long_tables
from dsgesens.readers.data.date_columns import find_timeline, is_date_name
from dsgesens.readers.data.frequency import of_one_frequency
from dsgesens.readers.data.long_tables import dates_across, value_column
from dsgesens.readers.data.numerals import is_missing, is_number, without_flag
from dsgesens.readers.data.timeline import Dated
from dsgesens.readers.files import MAX_CELLS
from dsgesens.readers.table import (
    Column,
    DataTable,
    Unreadable,
    is_blank,
    listing,
    match_columns,
    shown,
    spellings,
)

_ROWS_SEARCHED = 1000
_TITLE_ROWS = 40  # above a table whose rows name the series
_COMMENT = re.compile(r"(#+|%+|//)(\s|$)")
_RULE = re.compile(r"[-=]{3,}")

Row = list[object]


@dataclass(frozen=True)
class Grid:
    source: str
    rows: list[Row]  # Of any length. An empty line of a text file has no cells.
    numbers: Sequence[int]
    position: Callable[[int], str]  # What the user calls a column.
    delimiter: str = ""


def find_header(grid: Grid, observables: Sequence[str]) -> tuple[int, int, bool]:
    """The header's row, how many observables the table names, and whether its rows name them."""
    top, count = _naming_row(grid, observables)
    if count == len(observables) and _heads_numbers(grid.rows[top:_ROWS_SEARCHED], observables[0]):
        return top, count, False
    for i, row in enumerate(grid.rows[:_TITLE_ROWS]):
        if values := _dates_at(grid, i).keys() or {value_column(row)} - {None}:
            labels = {c for r in grid.rows[i + 1 :] for j, c in enumerate(r) if j not in values}
            parts = (name.split(",") for name in observables)
            named = sum(any(long_tables.rows_of(p, [list(labels)]) for p in own) for own in parts)
            return (i, named, True) if named >= count else (top, count, False)
    return top, count, False


def _heads_numbers(rows: list[Row], name: str) -> bool:
    j = next(j for j, cell in enumerate(rows[0]) if name.casefold() in spellings(str(cell)))
    return any(is_number(row[j]) for row in rows if j < len(row))


def _dates_at(grid: Grid, top: int) -> dict[int, object]:
    return dates_across(grid.rows[top], grid.rows[top + 1] if top + 1 < len(grid.rows) else [])


def _naming_row(grid: Grid, observables: Sequence[str]) -> tuple[int, int]:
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


def read_grid(grid: Grid, observables: Sequence[str], span: int | None) -> list[Dated]:
    """The observations below the header, without the blank rows and notes around them.

    `span` is the months in a period of the model, if that is known.
    """
    top, count, in_rows = find_header(grid, observables)
    if all(is_blank(cell) for row in grid.rows for cell in row):
        raise DataError(f"{grid.source} is empty.")
    if in_rows:
        tables = (_across if _dates_at(grid, top) else _long)(grid, top, observables)
        pairs = zip(tables, observables, strict=True)
        return [long_tables.one_series(table, name, span) for table, name in pairs]
    if count < len(observables):
        _explain_missing_header(grid, top, count, observables)
    header, body = _aligned_header(grid, top), grid.rows[top + 1 :]
    columns = _columns(grid, header, body)
    used = match_columns(f"{grid.source}, row {grid.numbers[top]}", columns, observables)
    others = [c for j, c in enumerate(columns) if j not in used and not all(map(is_blank, c.cells))]
    observed = [columns[j] for j in used]
    table = DataTable(grid.source, grid.numbers[top + 1 :], observed, others, grid.delimiter)

    kept = _observation_rows(table, body)
    if not kept:
        raise DataError(f"{grid.source} has no rows of data below row {grid.numbers[top]}.")
    _check_field_counts(table, len(header), body, kept, used)
    observations = of_one_frequency(table.take(kept), span)
    timeline = find_timeline(observations)
    if timeline is None:
        is_text = bool(grid.delimiter) and len(columns) > 1
        observations = replace(observations, starts_blank=_starts_blank(table, body, kept, is_text))
    return [(observations, timeline)]


def _columns(grid: Grid, header: Row, body: list[Row]) -> list[Column]:
    width = max(map(len, [header, *body]))
    if width * len(body) > MAX_CELLS:
        widest = max(range(len(grid.rows)), key=lambda i: len(grid.rows[i]))
        raise DataError(
            f"{grid.source} spans more than the limit of {MAX_CELLS:,} cells: it reaches column "
            f"{grid.position(width - 1)} in row {grid.numbers[widest]}, and ends in row "
            f"{grid.numbers[-1]}. Remove any stray cell there, or choose a workbook's cells with "
            "xls_range (--xls-range)."
        )
    return [
        Column(
            "" if j >= len(header) or is_blank(header[j]) else str(header[j]),
            [row[j] if j < len(row) else None for row in body],
            grid.position(j),
        )
        for j in range(width)
    ]


def _long(grid: Grid, top: int, observables: Sequence[str]) -> list[DataTable]:
    header, body = _aligned_header(grid, top), grid.rows[top + 1 :]
    columns = _columns(grid, header, body)
    table = long_tables.long_table(grid.source, grid.numbers[top + 1 :], columns, grid.delimiter)
    chosen = long_tables.chosen_rows(grid.source, table.others, observables)
    for rows in chosen:
        _check_field_counts(table, len(header), body, rows, [value_column(header) or 0])
    return [table.take(rows) for rows in chosen]


def _across(grid: Grid, top: int, observables: Sequence[str]) -> list[DataTable]:
    """Each observable's cells, as if they stood in a long table."""
    header, when = grid.rows[top], _dates_at(grid, top)
    filled = [i for i in range(top + 1, len(grid.rows)) if grid.rows[i][min(when) :]]
    body, numbers = [grid.rows[i] for i in filled], [grid.numbers[i] for i in filled]
    columns = _columns(grid, header, body)
    beside = columns[: min(when)] + [column for column in columns[max(when) + 1 :] if column.name]
    labels = [replace(c, name="") if is_date_name(c.name) else c for c in beside]
    latest = columns[max(when)].cells
    whole = DataTable(grid.source, numbers, [], labels, grid.delimiter, is_long=True, beside=latest)
    chosen = long_tables.chosen_rows(grid.source, labels, observables)
    for i in filled[: max(map(max, chosen))]:
        cells = grid.rows[i][min(when) : max(when) + 1]
        if long_tables.are_dates(cells) and _dates_at(grid, i) not in ({}, when):
            raise DataError(
                f"{grid.source}, row {grid.numbers[i]} starts another table, with other dates than "
                f"row {grid.numbers[top]}. Put all series below one row of dates."
            )
    # The World Bank ends each row with a separator, which would hide a lost field.
    tables, last = [], min(len(header), max(map(len, body))) - 1
    for rows in chosen:
        _check_field_counts(whole, len(header), body, rows, [*when, last])
        spots = [(i, j) for i in rows for j in when]
        table = whole.take([i for i, _ in spots])
        places = [f"{numbers[i]}, column {grid.position(j)}" for i, j in spots]
        observed = [Column("", [columns[j].cells[i] for i, j in spots])]
        others = [Column("date", [when[j] for _, j in spots]), *table.others]
        tables.append(replace(table, rows=places, observed=observed, others=others))
    return tables


def _explain_missing_header(grid: Grid, top: int, count: int, observables: Sequence[str]) -> None:
    rows = grid.rows[:_ROWS_SEARCHED]
    names = {name for row in rows for c in row[:5] if isinstance(c, str) for name in spellings(c)}
    if all(name.casefold() in names for name in observables) and any(map(is_number, rows[top])):
        raise DataError(
            f"{grid.source}: the observables' names run down a column. Transpose the table, or put "
            "a row of dates above it. If it has a row for each series and date, head those columns "
            "'date' and 'value'."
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
    filled = _without_preamble(table, [i for i in filled if i or not _is_rule(body[i])])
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


def _is_rule(row: Row) -> bool:
    return all(is_blank(cell) or _RULE.fullmatch(str(cell)) for cell in row)


def _without_preamble(table: DataTable, rows: list[int]) -> list[int]:
    """Above the dates, FRED-MD has rows of codes and the ONS has notes, each led by a word."""
    if not table.others:
        return rows
    cells = table.others[0].cells

    def has_no_date(i: int) -> bool:
        if is_missing(cells[i]):
            return not any(_is_datum(column.cells[i]) for column in table.observed)
        return not re.search(r"\d", str(cells[i]))

    words = list(takewhile(has_no_date, rows))
    described = [
        i for i in words if cells[i] and not all(is_blank(c.cells[i]) for c in table.observed)
    ]
    if not described:
        return rows
    rest = rows[len(words) :]
    measured = [i for i in rest if any(is_number(c.cells[i]) for c in table.observed)]
    if len(measured) < 2 or not _labels_rows(table.others[0], measured):
        return rows
    warn(
        f"{table.source}: the rows {listing(shown(cells[i]) for i in described)} above the dates "
        "were left out. No code in them was applied to the series."
    )
    return rest


def _labels_rows(column: Column, rows: list[int]) -> bool:
    """Whether the column gives each of these rows a date of its own."""
    cells = [column.cells[i] for i in rows]
    if not is_date_name(column.name) and not all(map(long_tables.is_date, cells)):
        return False
    return all(map(dates.stamps, cells)) and len(set(cells)) == len(cells)


def _is_datum(cell: object) -> bool:
    if is_blank(cell):
        return False
    if isinstance(cell, Unreadable) or is_missing(cell):
        return True
    return is_number(cell) or without_flag(cell) != cell or bool(dates.stamps(cell))


def _check_field_counts(
    table: DataTable, expected: int, body: list[Row], kept: list[int], used: list[int]
) -> None:
    """A field too many or too few may have moved the others under the wrong names."""
    if not table.delimiter:
        return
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


def _starts_blank(table: DataTable, body: list[Row], kept: list[int], is_text: bool) -> bool:
    """Without dates, a blank row may be spacing or a period with nothing observed.

    One between the observations is an error. One above them matters only if rows are counted.
    """
    found = False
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
        found |= i == kept[0] - 1
    return found
