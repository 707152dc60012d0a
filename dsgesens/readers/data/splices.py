"""Rows of several countries or units, which would be read as one series."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dsgesens.arrays import Indices, Vector
from dsgesens.errors import DataError, going_without, warn, way_on
from dsgesens.readers.data.date_columns import is_named
from dsgesens.readers.data.dates import plain_words
from dsgesens.readers.data.long_tables import label_columns, label_text
from dsgesens.readers.data.numerals import is_missing, is_number, readings
from dsgesens.readers.table import Column, DataTable, listing, shown

_POWER = re.compile(r"unitmult|powercodecode|scalarid")  # of ten
_MULTIPLIER = re.compile(rf"{_POWER.pattern}|(unit)?multiplier|powercode|scale|scalarfactor")
_COUNTRY_OR_UNIT = re.compile(
    rf"{_MULTIPLIER.pattern}|(ref(erence)?|counterpart)?area|(country|geo|location|region|iso[23]?c?)"
    r"(code|name|id)?|land|pays|pais|units?(of)?(measure)?|uom|currency|sadj|adjustment|baseper"
    r"|pricebase"
)
# These say where a value is from, or when, and not what it measures.
_PROVENANCE = re.compile(r".*(source|vintage|release|edition|decade|regime|era|sample|decimals)s?")
_CONVERSION = re.compile(r"(.+), *(\w[\w ]*)=(-?\d\d?)")


def split_conversion(label: str) -> tuple[str, tuple[str, int] | None]:
    """The label "GDP,UNIT_MULT=6" names the series GDP, in millions."""
    match = _CONVERSION.fullmatch(label)
    if match and is_named(match[2], _POWER):
        return match[1], (match[2], int(match[3]))
    return label, None


def in_one_unit(table: DataTable, name: str, power: int) -> tuple[DataTable, Vector]:
    """The table without its multipliers, and for each row the factor to units of 10^power."""
    column = next((c for c in table.others if c.name.casefold() == name.casefold()), None)
    if column is None:
        raise DataError(f"{table.source} has no column {name}, so no unit can be converted.")
    for row, cell in enumerate(column.cells):
        if not is_number(cell) or abs(min(readings(cell).values())) > 30:
            raise DataError(f"{table.place(row, column)}: {shown(cell)} is not a power of ten.")
    powers = np.array([min(readings(cell).values()) for cell in column.cells])
    others = [c for c in table.others if not is_named(c.name, _MULTIPLIER)]
    return replace(table, others=others), 10.0 ** (powers - power)


def check_one_series(
    table: DataTable, rows: Indices, observable: str, ignored: Collection[str]
) -> None:
    """`rows` are those of the sample that have a value, oldest first."""
    label, refused = table.observed[0].name, {}
    whose = f"the rows of '{label}'" if table.is_long else "the rows"
    for column in label_columns(table.others):
        is_known = is_named(column.name, _COUNTRY_OR_UNIT)
        if not (is_known or table.is_long):
            continue
        cells = [label_text(column.cells[row]) for row in rows if not is_missing(column.cells[row])]
        spelt: dict[str, str] = {}
        cells = [spelt.setdefault(plain_words(cell).rstrip("."), cell) for cell in cells]
        labels = list(spelt.values())
        are_words = not any(map(is_number, labels))
        # A column with another value in most rows is a row number or a second measurement.
        if len(labels) < 2 or (2 * len(labels) > len(cells) and not (is_known and are_words)):
            continue
        in_stretches = sum(a != b for a, b in pairwise(cells)) < len(labels)
        is_splice = are_words and in_stretches and not is_named(column.name, _PROVENANCE)
        if is_known and not table.is_long:  # a series may be called currency or land
            is_known = are_words or (in_stretches and len(labels) <= len(cells) / 8)
        several = f"{table.source}: {whose} differ in {column}: {listing(labels)}."
        if not (is_known or is_splice):
            if table.is_long:
                warn(f"{several} Their dates do not overlap, so they were read as one series.")
        elif _feature(column) in ignored:
            warn(f"{going_without(_feature(column))} {several} They were read as one series.")
        else:
            refused[column] = several, labels
    if not refused:
        return
    column = next((c for c in refused if is_named(c.name, _POWER)), next(iter(refused)))
    several, labels = refused[column]
    if is_named(column.name, _POWER):
        converted = f"{observable}={label},{column.name}={labels[0]}"
        remedy = f'Convert them to one unit with columns, as in --column "{converted}".'
    elif table.is_long:
        remedy = f'Choose one with columns, as in --column "{observable}={label},{labels[0]}".'
    else:
        remedy = "Choose the rows of one with --sample, or with --first-obs and --nobs."
    raise DataError(
        f"{several} They may not be one series. {remedy}\nIf they are one, this column can be "
        f"passed over. {way_on(*map(_feature, refused))}"
    )


def _feature(column: Column) -> str:
    """Its name for `ignore`, which has no spaces."""
    return re.sub(r"\W+", "_", column.name or str(column)).strip("_")
