"""The columns and the restriction that a user gives to the first stage, as checked numbers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.ages.grid import KINDS
from dsgesens.ages.regression import VIEWS, Restriction
from dsgesens.arguments import check_choice
from dsgesens.arrays import Vector
from dsgesens.errors import DataError, DsgesensError, suggestion

_EXAMPLE = "{'age': {30: 1, 31: -1}, 'equals': 0}"


def column(table: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """A column, or a level of the index, as `groupby` leaves it."""
    if not isinstance(name, Hashable):
        raise DsgesensError(f"{role} must be the name of a column, not {type(name).__name__}.")
    if name in table.columns:
        if isinstance(table[name], pd.DataFrame):
            raise DataError(f"The table has more than one column '{name}'.")
        return table[name]
    if name is not None and name in table.index.names:
        return table.index.get_level_values(name).to_series(index=table.index)
    known = [str(each) for each in (*table.columns, *table.index.names) if each is not None]
    hint = suggestion(str(name), known) or f" It has {', '.join(known[:12])}."
    raise DataError(f"The table has no column '{name}' for {role}.{hint}")


def numbers(table: pd.DataFrame, name: Any, role: str, signed: bool = True) -> Vector:
    """NaN where a value is missing."""
    given = column(table, name, role)
    if isinstance(given.dtype, pd.CategoricalDtype):
        given = given.astype(object)
    if given.dtype.kind not in "biuf":
        given = given.astype(object)
        for row, value in given.dropna().drop_duplicates().items():
            if not isinstance(value, Real):
                bands = " Name a band by its lowest age." if role == "age" else ""
                raise DataError(f"'{name}' must hold numbers, but row {row} has {value!r}.{bands}")
    values = given.to_numpy(np.float64, na_value=np.nan)
    for place in np.flatnonzero(np.isinf(values) | ((values < 0) & (not signed)))[:1]:
        raise DataError(
            f"'{name}' is {values[place]:g} in row {table.index[place]}, but must be finite"
            f"{'' if signed else ' and not negative'}. Mark a missing value as NaN."
        )
    return np.asarray(values)


def as_normalisation(given: Any) -> str | Restriction:
    if isinstance(given, str):
        check_choice("normalisation", given, VIEWS)
        return given
    if not isinstance(given, Mapping):
        raise DsgesensError(
            f"normalisation must be 'cohort', 'period' or a restriction such as {_EXAMPLE}."
        )
    coefficients = {}
    for kind, terms in given.items():
        check_choice("Each key of a restriction", kind, (*KINDS, "equals"))
        if kind == "equals":
            continue
        if not isinstance(terms, Mapping | pd.Series):
            raise DsgesensError(f"Give a coefficient for each {kind}, as in {_EXAMPLE}.")
        coefficients[kind] = {_number(level): _number(value) for level, value in terms.items()}
    return Restriction(coefficients, _number(given.get("equals", 0.0)))


def _number(value: Any) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise DsgesensError(f"A restriction holds finite numbers, as in {_EXAMPLE}, not {value!r}.")
    return float(value)
