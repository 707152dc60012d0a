"""Users' vectors and matrices as checked arrays, matched by their labels where they have any."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known, positive_number
from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError, suggestion
from dsgesens.measures.identification import unit_diagonal

_SLACK = 1e-6  # of a matrix with a unit diagonal, which may have been printed and read back


def floats(value: Any, what: str) -> Matrix:
    """A copy. `what` begins a sentence."""
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        return np.array(array, dtype=float)
    except (TypeError, ValueError):
        shown = " ".join(repr(value).split())
        shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
        raise DsgesensError(f"{what} must be real numbers in an array, not {shown}.") from None


def check_finite(array: Matrix, what: str) -> Matrix:
    for place in np.argwhere(~np.isfinite(array))[:1]:
        axes = ("row", "column") if array.ndim == 2 else ("entry",)
        where = ", ".join(f"{axis} {k + 1}" for axis, k in zip(axes, place, strict=False))
        raise DsgesensError(f"{what} has {array[tuple(place)]} in {where}.")
    return array


def label(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def flattened(value: Any, what: str) -> tuple[Vector, list[Any] | None]:
    """The numbers row by row, and their labels if the user gave any."""
    if isinstance(value, Mapping):
        parts = {key: flattened(item, f"{what}'s entry {key!r}") for key, item in value.items()}
        keys = [
            key if np.ndim(value[key]) == 0 and not inner else (key, each)
            for key, (numbers, inner) in parts.items()
            for each in inner or range(len(numbers))
        ]
        return np.concatenate([np.zeros(0), *(numbers for numbers, _ in parts.values())]), keys
    numbers = floats(value, what).ravel()
    if isinstance(value, pd.DataFrame):
        if value.shape[1] > 1:
            return numbers, [(row, column) for row in value.index for column in value.columns]
        return numbers, _labels(value.index)
    return numbers, _labels(value.index) if isinstance(value, pd.Series) else None


def _labels(index: pd.Index) -> list[Any] | None:
    """None for the 0, 1, 2, ... that pandas gives to what has no labels, and if any repeat."""
    return None if list(index) == list(range(len(index))) or not index.is_unique else list(index)


def _is_numbering(labels: list[str]) -> bool:
    """As in the V1, V2, ... that R, Julia and MATLAB write."""
    return labels == [f"{labels[0][:-1]}{k + 1}" for k in range(len(labels))]


def order(given: Iterable[Any] | None, wanted: Sequence[str] | None, what: str) -> Any:
    """An index that puts the given labels in the wanted order. Without labels, position counts."""
    if given is None or wanted is None:
        return slice(None)
    places = {label(key): k for k, key in enumerate(given)}
    if places and places.keys().isdisjoint(wanted) and _is_numbering(list(places)):
        return slice(None)
    for name in wanted:
        if name not in places:
            unknown = places.keys() - set(wanted)
            raise DsgesensError(f"{what} has no '{name}'.{suggestion(name, unknown)}")
    return [places[name] for name in wanted]


def in_order(value: Any, wanted: Sequence[str] | None, what: str) -> Vector:
    numbers, keys = flattened(value, what)
    return np.asarray(numbers[order(keys, wanted, what)])


def moment_names(keys: Iterable[Any] | None) -> list[str] | None:
    names = None if keys is None else [label(key) for key in keys]
    check_known(names or [], set(names or []), "a moment")
    return names


def index_of(keys: list[Any]) -> pd.Index:
    """Tuples of one length are its levels."""
    lengths = {len(key) if isinstance(key, tuple) else 0 for key in keys}
    return pd.Index(keys if len(lengths) == 1 else [label(key) for key in keys])


def table(
    value: Any, what: str, rows: Sequence[str] | None, columns: Sequence[str], each: str
) -> Matrix:
    """A Jacobian with these columns. A vector is the one column, or else the one row."""
    if isinstance(value, Mapping | pd.Series):
        by_name = isinstance(value, pd.Series) and set(value.index) == set(columns)
        value = frame(dict(value) if by_name else value, what)
    array = floats(value, what)
    if array.ndim < 2:
        array = array.reshape(-1, 1) if len(columns) == 1 else array.reshape(1, -1)
    if array.ndim > 2 or array.shape[1] != len(columns):
        turned = " It may be transposed." if len(array) == len(columns) else ""
        raise DsgesensError(
            f"Mismatched shapes: {what} is {shape(array)}, but needs a column for each of the "
            f"{len(columns)} {each}.{turned}"
        )
    if isinstance(value, pd.DataFrame):
        if len(columns) > 1:
            array = array[:, order(_labels(value.columns), columns, what)]
        if rows is not None and len(rows) == len(array):
            array = array[order(_labels(value.index), rows, what)]
    return check_finite(array, what)


def frame(value: Any, what: str) -> pd.DataFrame:
    try:
        scalars = isinstance(value, Mapping) and all(np.ndim(v) == 0 for v in value.values())
        return pd.DataFrame([value] if scalars else value)
    except (TypeError, ValueError) as error:
        raise DsgesensError(f"{what} is not a table: {error}.") from None


def row_labels(value: Any) -> list[Any] | None:
    return _labels(value.index) if isinstance(value, pd.DataFrame) else None


def shape(array: Matrix) -> str:
    return " x ".join(map(str, array.shape))


def semi_definite(value: Any, what: str, count: int, names: Sequence[str] | None) -> Matrix:
    """From a matrix, or from a vector of its diagonal."""
    labelled = isinstance(value, Mapping | pd.Series)
    array, keys = flattened(value, what) if labelled else (floats(value, what), row_labels(value))
    if array.size == count and (array.ndim < 2 or count in array.shape):
        array = np.diag(check_finite(array.ravel(), what)[order(keys, names, what)])
    elif array.shape != (count, count):
        found = f"is {shape(array)}" if array.ndim > 1 else f"has {array.size} entries"
        raise DsgesensError(
            f"Mismatched shapes: {what[0].lower()}{what[1:]} {found}, but there are {count} "
            f"moments. It must be {count} x {count}, or a vector of its diagonal."
        )
    elif isinstance(value, pd.DataFrame):
        array = array[order(keys, names, what)][:, order(_labels(value.columns), names, what)]
    scaled = unit_diagonal(check_finite(array, what))[0]
    row, column = np.unravel_index(np.argmax(np.abs(scaled - scaled.T)), scaled.shape)
    if abs(scaled - scaled.T)[row, column] > _SLACK:
        raise DsgesensError(
            f"{what} is not symmetric, as a positive semi-definite matrix must be: row {row + 1}, "
            f"column {column + 1} has {array[row, column]:.8g}, and its mirror "
            f"{array[column, row]:.8g}."
        )
    array = (array + array.T) / 2
    if np.linalg.eigvalsh(scaled)[0] < -_SLACK or array[np.diag(array) == 0].any():
        raise DsgesensError(
            f"{what} is not positive semi-definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(array)[0]:.3g}."
        )
    if not array.any():
        raise DsgesensError(f"{what} is all zeros.")
    return array


def bound_pairs(bounds: Any, values: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """From name: (lower, upper), where None is no bound."""
    if not isinstance(bounds, Mapping | pd.Series):
        raise DsgesensError("bounds must map names to pairs, as in {'beta': (0, 1)}.")
    check_known(bounds.keys(), values, "a parameter, so it can have no bounds")
    pairs = {}
    for name, pair in bounds.items():
        try:
            ends: Any = None if isinstance(pair, str) else pair
            low, high = ends
            lower = -math.inf if low is None else float(low)
            upper = math.inf if high is None else float(high)
        except (TypeError, ValueError):
            lower = upper = math.nan
        if not lower < upper:
            raise DsgesensError(
                f"The bounds of {name} must be a pair (lower, upper) with lower < upper, "
                f"not {pair!r}."
            )
        if not lower <= values[name] <= upper:
            raise DsgesensError(
                f"{name} is {values[name]:g}, outside its bounds of {lower:g} to {upper:g}."
            )
        pairs[name] = lower, upper
    return pairs


def step_shares(step: Any, names: Iterable[str]) -> dict[str, float]:
    if step is None:
        return {}
    steps = (
        dict(step.items()) if isinstance(step, Mapping | pd.Series) else dict.fromkeys(names, step)
    )
    check_known(steps, set(names), "a parameter, so it can have no step")
    return {name: positive_number("step", share, 0.5) for name, share in steps.items()}
