"""The values that a MATLAB variable can have here.

A matrix is a two-dimensional array of floats or booleans, a line of characters is a str, a cell
array or several lines of characters a list, and a single struct a dict. The rest is Unreadable.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsgesens.readers.table import Unreadable

Value = Any
Workspace = dict[str, Value]

MAX_DEPTH = 4  # Of structs and cells. Dynare's M_.param_names needs three.
OTHER_TYPE = Unreadable(
    "it is a table, a dseries or another object. Save plain vectors, or write a CSV file."
)


def matrix(array: NDArray[Any]) -> Value:
    if array.dtype.kind == "c" or array.dtype.names:
        return Unreadable("it holds complex numbers. Look for the log or root of a negative value.")
    if array.ndim > 2:
        return Unreadable("it has more than two dimensions.")
    return np.atleast_2d(array).astype(np.float64) if array.dtype.kind in "fiub" else OTHER_TYPE


def lines(texts: list[str]) -> Value:
    return texts if len(texts) > 1 else "".join(texts)


def as_vector(value: Value) -> NDArray[np.float64] | None:
    if isinstance(value, np.ndarray) and min(value.shape) <= 1:
        return value.ravel().astype(np.float64)
    return None


def as_names(value: Value) -> list[str] | None:
    """Names in a cell array, or in the padded rows of a character matrix as older Dynare has."""
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        return [name.strip(" \0") for name in names]
    return None
