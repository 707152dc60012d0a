"""Tables that name their series in rows: with a row for each date, or with the dates across."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice, pairwise

from dsgesens.errors import DataError
from dsgesens.readers.data import dates
from dsgesens.readers.data.date_columns import find_timeline, is_date_name
from dsgesens.readers.data.frequency import of_one_frequency
from dsgesens.readers.data.numerals import is_missing, is_number, readings, without_flag
from dsgesens.readers.data.timeline import Timeline
from dsgesens.readers.table import (
    Column,
    DataTable,
    is_blank,
    listing,
    missing_observables,
    shown,
    spellings,
)

_VALUE = re.compile(r"(obs(ervation)?|data)?[ _]?val(ues?)?|wert|valeur|valore?", re.IGNORECASE)
# These describe one observation, and not its series.
_REMARK = re.compile(r"status|flag|note|comment|conf|update|realtime|^obs_|^action$", re.I)
_CELLS_SAMPLED = 10_000


def _heading(cell: object) -> str:
    """SDMX writes "OBS_VALUE: Observation value"."""
    return "" if is_blank(cell) else str(cell).partition(": ")[0]


def value_column(header: Sequence[object]) -> int | None:
    """Where the values are, if this is the header of a table with a row for each date."""
    names = [_heading(cell) for cell in header]
    values = [j for j, name in enumerate(names) if _VALUE.fullmatch(name)]
    return values[0] if values and len(names) > 2 and any(map(is_date_name, names)) else None


def dates_across(row: Sequence[object], below: Sequence[object]) -> dict[int, object]:
    """By column, if this row is a header of dates. The BEA puts years above their quarters."""
    first = next((j for j, cell in enumerate(row) if is_date(cell)), None)
    if first is None:
        return {}
    year = row[first]
    joined: dict[int, tuple[str, str]] = {}
    for j, part in islice(enumerate(below), first, None):
        year = row[j] if j < len(row) and not is_blank(row[j]) else year
        joined |= {} if is_blank(part) else {j: (label_text(year), label_text(part))}
    if len({year for year, _ in joined.values()}) < len(joined) > 2:
        found: dict[int, object] = {j: " ".join(pair) for j, pair in joined.items()}
        if len(set(found.values())) == len(found) and all(map(is_date, found.values())):
            return found
    # A heading with a digit may be a date that we cannot read, so it must not be passed over.
    found = {j: c for j, c in enumerate(row) if j >= first and re.match(r"(?!Unnamed).*\d", str(c))}
    known = {str(cell) for cell in found.values() if is_date(cell)}
    return found if len(known) > max(2, len(found) / 2) else {}


def is_date(cell: object) -> bool:
    found = dates.stamps(cell)
    if not is_number(cell):
        return bool(found)
    return dates.DECIMAL_YEARS in found and 1600 <= found[dates.DECIMAL_YEARS].month // 12 < 2100


def are_dates(cells: Sequence[object]) -> bool:
    """Values may look like years, but do not follow one another as years do."""
    filled = [cell for cell in cells if not is_blank(cell)]
    years = (min(readings(cell).values()) for cell in filled if is_number(cell))
    return all(map(is_date, filled)) and all(abs(a - b) <= 1 for a, b in pairwise(years))


def label_text(cell: object) -> str:
    return _heading(cell) and str(cell).removesuffix(".0" if isinstance(cell, float) else "")


def _labels(cell: object) -> set[str]:
    """Eurostat joins codes with commas, and SDMX writes "DE: Germany"."""
    return {label_text(cell), *re.split(r",(?! )|: ", label_text(cell))} - {""}


def rows_of(name: str, columns: Sequence[Sequence[object]]) -> list[int]:
    """The rows with this label, or with all that it lists, as in "B1GQ,DE". Exact ones win."""
    distinct = [{cell: _labels(cell) for cell in set(cells)} for cells in columns]

    def having(label: str, spelt: Callable[[str], Iterable[str]]) -> set[int]:
        rows: set[int] = set()
        for cells, known in zip(columns, distinct, strict=True):
            if fits := {c for c, own in known.items() if any(label in spelt(each) for each in own)}:
                rows.update(i for i, cell in enumerate(cells) if cell in fits)
        return rows

    for parts in dict.fromkeys(tuple(re.split(comma, name)) for comma in (",(?! )", ", *")):
        each = [
            having(part, lambda own: [own]) or having(part.casefold(), spellings) for part in parts
        ]
        if rows := set.intersection(*each):
            return sorted(rows)
    return []


def label_columns(columns: Iterable[Column]) -> list[Column]:
    return [c for c in columns if not (is_date_name(c.name) or _REMARK.search(c.name))]


def chosen_rows(source: str, columns: Sequence[Column], names: Sequence[str]) -> list[list[int]]:
    """The rows of each observable, by the labels in `columns`."""
    by_column = (column.cells for column in label_columns(columns))
    labels = [[c if isinstance(c, str) else label_text(c) for c in cells] for cells in by_column]
    found = {name: rows_of(name, labels) for name in names}
    if missing := [name for name in names if not found[name]]:
        distinct = [list(dict.fromkeys(cells)) for cells in labels]
        words = ([label for label in each if not is_number(label)] for each in distinct)
        known = [label for each in sorted(words, key=len, reverse=True) for label in each]
        raise missing_observables(source, "label", missing, list(dict.fromkeys(known)), names)
    owners: dict[int, str] = {}
    for row, name in ((i, label) for label, rows in found.items() for i in rows):
        if owners.setdefault(row, name) != name:
            raise DataError(
                f"{source}: one row has the labels '{owners[row]}' and '{name}'. Name the series "
                "of each observable with columns (--column NAME=LABEL)."
            )
    return list(found.values())


def long_table(
    source: str, rows: Sequence[object], columns: list[Column], delimiter: str = ""
) -> DataTable:
    """Its one observed column has the values of all series."""
    at = value_column([column.name for column in columns])
    others = [replace(c, name=_heading(c.name)) for j, c in enumerate(columns) if j != at]
    values = columns[at or 0]
    return DataTable(source, rows, [values], others, delimiter, True, values.cells[:_CELLS_SAMPLED])


def one_series(table: DataTable, name: str, span: int | None) -> tuple[DataTable, Timeline]:
    """The series `name` with its dates, from all the rows of a long table that have that label."""
    keys = _keys(table)
    cells = zip(keys, table.observed[0].cells, strict=True)
    if filled := {key for key, cell in cells if not is_missing(without_flag(cell))}:
        table = table.take([row for row, key in enumerate(keys) if key in filled])
    table = of_one_frequency(replace(table, observed=[replace(table.observed[0], name=name)]), span)
    keys, columns = _keys(table), label_columns(table.others)
    varying = [(c, list(dict.fromkeys(map(label_text, c.cells)))) for c in columns]
    # A column with another value in most rows is a row number or a second measurement.
    varying = [(c, labels) for c, labels in varying if 1 < len(labels) <= len(keys) / 2]
    when = list(zip(*(c.cells for c in table.others if is_date_name(c.name)), strict=True))
    for column, labels in varying[:1] if len(set(when)) < len(when) else []:
        raise DataError(
            f"{table.source}: the rows of '{name}' differ in {column}: {listing(labels)}. "
            f'Choose one with columns, as in --column "NAME={name},{labels[0]}".'
        )
    timeline = find_timeline(table)
    if timeline is None:
        raise DataError(
            f"{table.source}, row {table.rows[0]}: {shown(name)} has no dates. Write them as "
            "1990Q1, 1990M1, 1990 or 1990-01-01, in a column named date."
        )
    return table, timeline


def _keys(table: DataTable) -> list[tuple[str, ...]]:
    """For each row, the labels that name its series."""
    columns = label_columns(table.others)
    columns = [c for c in columns if 2 * len(set(map(label_text, c.cells))) <= len(c.cells)]
    return [tuple(label_text(c.cells[row]) for c in columns) for row in range(len(table.rows))]
