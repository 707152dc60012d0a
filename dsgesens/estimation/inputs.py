"""Users' vectors and matrices as checked arrays, matched by their labels where they have any."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known, positive_number
from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.labels import MomentNames, Unlabelled, is_default, keys_of, named, order
from dsgesens.numerics.null_space import unit_diagonal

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


def flattened(value: Any, what: str) -> tuple[Vector, list[Any] | None]:
    """The numbers row by row, and their labels if the user gave any."""
    if isinstance(value, Mapping):
        parts = {key: flattened(item, f"{what}'s entry {key!r}") for key, item in value.items()}
        keys = [
            key if np.ndim(value[key]) == 0 and not named(inner) else (key, each)
            for key, (numbers, inner) in parts.items()
            for each in named(inner) or range(len(numbers))
        ]
        return np.concatenate([np.zeros(0), *(numbers for numbers, _ in parts.values())]), keys
    numbers = floats(value, what).ravel()
    if isinstance(value, pd.DataFrame):
        if value.shape[1] > 1:
            return numbers, [(row, column) for row in value.index for column in value.columns]
        return numbers, keys_of(value.index)
    return numbers, keys_of(value.index) if isinstance(value, pd.Series) else None


def in_order(value: Any, wanted: MomentNames, what: str) -> Vector:
    numbers, keys = flattened(value, what)
    return np.asarray(numbers[order(keys, wanted, what)])


def table(
    value: Any,
    what: str,
    rows: MomentNames,
    columns: Sequence[str],
    each: str,
    others: Iterable[str] = (),
) -> Matrix:
    """A Jacobian with these columns, not the `others`. A vector is one column, or else one row."""
    value = _framed(value, what, columns)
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
        # A lone column may be called anything but another parameter.
        if len(columns) > 1 or set(value.columns) & set(others):
            array = array[:, order(keys_of(value.columns), columns, what)]
        if isinstance(rows, Unlabelled) or len(rows) == len(array):
            array = array[order(keys_of(value.index), rows, what)]
    return check_finite(array, what)


def frame(value: Any, what: str) -> pd.DataFrame:
    try:
        scalars = isinstance(value, Mapping) and all(np.ndim(v) == 0 for v in value.values())
        return pd.DataFrame([value] if scalars else value)
    except (TypeError, ValueError) as error:
        raise DsgesensError(f"{what} is not a table: {error}.") from None


def _framed(value: Any, what: str, columns: Sequence[str]) -> Any:
    if not isinstance(value, Mapping | pd.Series):
        return value
    by_name = isinstance(value, pd.Series) and set(value.index) == set(columns)
    return frame(dict(value) if by_name else value, what)


def row_labels(value: Any, what: str, columns: Sequence[str]) -> list[Any] | None:
    """Of what `table` is given."""
    value = _framed(value, what, columns)
    return keys_of(value.index) if isinstance(value, pd.DataFrame) else None


def unstacked(value: Any) -> Any:
    """A table of one row is a vector, labelled by its headings."""
    is_row = isinstance(value, pd.DataFrame) and value.shape[0] == 1 < value.shape[1]
    return value.iloc[0] if is_row else value


def shape(array: Matrix) -> str:
    return " x ".join(map(str, array.shape))


def semi_definite(value: Any, what: str, count: int, names: MomentNames) -> Matrix:
    """From a matrix, or from a vector of its diagonal."""
    value = unstacked(value)
    if isinstance(value, Mapping | pd.Series):
        array, keys = flattened(value, what)
    else:
        array, keys = floats(value, what), row_labels(value, what, ())
    if array.size == count and (array.ndim < 2 or count in array.shape):
        array = np.diag(check_finite(array.ravel(), what)[order(keys, names, what)])
    elif array.shape != (count, count):
        found = f"is {shape(array)}" if array.ndim > 1 else f"has {array.size} entries"
        raise DsgesensError(
            f"Mismatched shapes: {what[0].lower()}{what[1:]} {found}, but there are {count} "
            f"moments. It must be {count} x {count}, or a vector of its diagonal."
        )
    elif isinstance(value, pd.DataFrame):
        # Labels on one side alone are those of both, as in a file with only headings.
        rows, columns = keys_of(value.index), keys_of(value.columns)
        rows = columns if is_default(rows) else rows
        if not is_default(columns):
            array = array[:, order(columns, rows, f"{what}'s heading")]
        places = order(rows if named(rows) or not named(columns) else columns, names, what)
        array = array[places][:, places]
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
