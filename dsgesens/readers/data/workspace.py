"""The observables among a workspace's variables."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dsgesens.errors import DataError
from dsgesens.readers.data import dates
from dsgesens.readers.data.date_columns import find_timeline, is_date_name
from dsgesens.readers.data.dates import ANNUAL, MONTHLY, QUARTERLY, SEMIANNUAL
from dsgesens.readers.data.frames import common_length
from dsgesens.readers.data.timeline import Dated, Timeline
from dsgesens.readers.matlab.plain import OTHER_TYPE, Variables, as_names, as_vector
from dsgesens.readers.matlab.values import Value
from dsgesens.readers.table import Column, DataTable, Unreadable, missing_observables, shown

_SPANS = {1.0: ANNUAL, 2.0: SEMIANNUAL, 4.0: QUARTERLY, 12.0: MONTHLY}


def read_workspace(source: str, variables: Variables, observables: Sequence[str]) -> Dated:
    """Names must match exactly: in a workspace, Y and y are usually a level and its log."""
    variables = _unpacked(source, variables, observables)
    missing = [name for name in observables if name not in variables]
    if missing:
        error = missing_observables(source, "variable", missing, list(variables), observables)
        if any(value is OTHER_TYPE for value in variables.values()):
            raise DataError(f"{error} Tables and other objects cannot be read: save plain vectors.")
        raise error
    for name in observables:
        if isinstance(variables[name], Unreadable):
            raise DataError(f"{source}: '{name}' cannot be read: {variables[name].reason}")
    vectors = {name: as_vector(variables[name]) for name in observables}
    length = common_length(source, vectors)
    labels = {name: _labels(value) for name, value in variables.items() if name not in vectors}
    others = [Column(k, v) for k, v in labels.items() if is_date_name(k) and len(v) == length]
    observed = [Column(name, vector) for name, vector in vectors.items()]
    table = DataTable(source, range(1, length + 1), observed, others)
    if "INIT__" in variables:
        return table, _from_markers(source, variables, length)
    return table, _from_date_vectors(table)


def _unpacked(source: str, variables: Variables, observables: Sequence[str]) -> Variables:
    """With the columns of a saved dseries, or the fields of the one struct that has the data."""
    data, names = variables.get("DATA__"), as_names(variables.get("NAMES__"))
    if isinstance(data, np.ndarray) and names is not None:
        if not data.shape[1] == len(names) == len(set(names)):
            raise DataError(f"{source}: NAMES__ must give each column of DATA__ a name of its own.")
        return variables | {name: data[:, [j]] for j, name in enumerate(names)}
    if any(name in variables for name in observables):
        return variables
    wanted = set(observables)
    holders = [name for name, x in variables.items() if isinstance(x, dict) and wanted <= set(x)]
    if len(holders) > 1:
        raise DataError(
            f"{source}: the structs {' and '.join(holders)} each hold the observables. "
            f"Save one of them with save(file, '-struct', '{holders[0]}')."
        )
    return variables | variables[holders[0]] if holders else variables


def _labels(value: Value) -> Sequence[object]:
    vector = as_vector(value)
    return (as_names(value) or []) if vector is None else vector.tolist()


def _from_date_vectors(table: DataTable) -> Timeline | None:
    """Nothing ties a variable named `time` to the series, so it labels rows and moves none."""
    with suppress(DataError):
        timeline = find_timeline(table)
        if timeline and (np.diff(timeline.periods) == 1).all():
            return timeline
    return None


def _from_markers(source: str, variables: Variables, length: int) -> Timeline | None:
    first = variables["INIT__"]
    if isinstance(first, Unreadable):
        raise DataError(f"{source}: INIT__ cannot be read: {first.reason}")
    if isinstance(first, str) and first.upper() in ("1Y", "1A", "1H1", "1S1", "1Q1", "1M1"):
        return None  # Dynare's way to say that there are no dates.
    found = dates.stamps(first) if isinstance(first, str) else {}
    stamp = dates.unambiguous(found)
    if stamp is None and dates.DECIMAL_YEARS in found and first.upper().endswith(("Y", "A")):
        stamp = found[dates.DECIMAL_YEARS]._replace(span=ANNUAL)
    if stamp is None or not stamp.span:
        raise DataError(f"{source}: INIT__ is {shown(first)}. Write '1990Q1', '1990M1' or '1990Y'.")
    frequency = as_vector(variables.get("FREQ__"))
    if frequency is not None and [_SPANS.get(f) for f in frequency.tolist()] != [stamp.span]:
        raise DataError(f"{source}: INIT__ is '{first}', so FREQ__ must be {12 // stamp.span}.")
    return Timeline(stamp.month // stamp.span + np.arange(length), stamp.span)
