"""The operators and functions that data scripts use, with MATLAB's meaning."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsgesens.readers.files import MAX_CELLS
from dsgesens.readers.matlab.values import Value

Matrix = NDArray[Any]
ALL = slice(None)  # A bare colon as a subscript.


class NotUnderstood(ValueError):
    """The expression is outside what is read, or is an error in MATLAB too."""


def numeric(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise NotUnderstood("numbers are needed here")
    return value.astype(np.float64, copy=False)


def scalar(value: Value) -> float:
    if numeric(value).size != 1:
        raise NotUnderstood("a single number is needed here")
    return float(value.item())


def _count(value: Value) -> int:
    number = scalar(value)
    if not (number >= 0 and number.is_integer()):
        raise NotUnderstood(f"{number:g} is not a count")
    return int(number)


def _limited(*shape: float) -> None:
    if not math.prod(max(size, 1) for size in shape) <= MAX_CELLS:
        raise NotUnderstood(f"the result is over the limit of {MAX_CELLS:,} numbers")


def colon(first: float, step: float, last: float) -> Matrix:
    steps = (last - first) / step if step else -1.0
    _limited(abs(steps) if steps >= 0 or math.isnan(steps) else 0)
    # Rounding must not lose the last element, nor carry it past the end.
    slack = 3 * np.finfo(float).eps * max(abs(first), abs(last)) / abs(step or 1)
    values = first + step * np.arange(math.floor(max(steps, -1) + slack) + 1)
    return np.clip(values, min(first, last), max(first, last))[None, :]


def _real(function: Callable[..., Matrix]) -> Callable[..., Matrix]:
    """NumPy gives NaN where MATLAB gives a complex number, and NaN would pass for missing."""

    def checked(*arguments: Value) -> Matrix:
        inputs = [numeric(argument) for argument in arguments]
        if len(inputs) != getattr(function, "nin", 1):
            raise NotUnderstood("the number of arguments is wrong")
        result = function(*inputs)
        if (np.isnan(result) & ~np.isnan(sum(np.abs(x) for x in inputs))).any():
            raise NotUnderstood("the log, root or power of a negative number is complex")
        return result

    return checked


_ELEMENTWISE: dict[str, Callable[..., Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": _real(np.power),
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def operate(operator: str, left: Value, right: Value) -> Matrix:
    a, b = numeric(left), numeric(right)
    if operator == "*" and a.size != 1 and b.size != 1:
        _limited(a.shape[0], a.shape[1], b.shape[1])
        return a @ b
    if operator in ("*", "/", "^"):
        if (operator != "*" and b.size != 1) or (operator == "^" and a.size != 1):
            raise NotUnderstood(f"'{operator}' between matrices is not read")
        operator = "." + operator
    _limited(*np.broadcast_shapes(a.shape, b.shape))
    return _ELEMENTWISE[operator](a, b)


def join(blocks: list[Value], axis: int) -> Matrix:
    arrays = [block for block in blocks if numeric(block).size]
    _limited(sum(array.size for array in arrays))
    if len({array.shape[1 - axis] for array in arrays}) > 1:
        raise NotUnderstood("the rows or columns of a matrix differ in length")
    return np.concatenate(arrays, axis=axis) if arrays else np.empty((0, 0))


def _positions(subscript: Value, size: int) -> NDArray[np.intp]:
    if subscript is ALL:
        return np.arange(size)
    flat = numeric(subscript).ravel(order="F")
    wanted = np.flatnonzero(flat) + 1 if subscript.dtype == bool else flat
    if not ((wanted >= 1) & (wanted <= size) & (wanted == np.floor(wanted))).all():
        raise NotUnderstood(f"an index is not a whole number from 1 to {size}")
    return wanted.astype(np.intp) - 1


def pick(array: Matrix, subscripts: list[Value]) -> Matrix:
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, array.shape)
        _limited(len(rows), len(columns))
        return array[np.ix_(rows, columns)]
    (subscript,) = subscripts
    picked = array.ravel(order="F")[_positions(subscript, array.size)]
    if subscript is ALL:
        return picked[:, None]
    if subscript.dtype != bool and 1 not in subscript.shape:
        return picked.reshape(subscript.shape, order="F")
    leader = array if array.size > 1 and 1 in array.shape and 1 in subscript.shape else subscript
    return picked[None, :] if leader.shape[0] == 1 else picked[:, None]


def assign(array: Matrix, subscripts: list[Value], value: Value) -> Matrix:
    """A copy with some elements replaced."""
    spots = pick(np.arange(array.size).reshape(array.shape, order="F"), subscripts)
    new = numeric(value)
    fits = (
        new.size == spots.size
        if len(subscripts) == 1
        else new.squeeze().shape == spots.squeeze().shape
    )
    if new.size != 1 and not fits:
        raise NotUnderstood("the two sides differ in size")
    flat = array.astype(np.result_type(array, value)).ravel(order="F")
    flat[spots.ravel(order="F")] = new.ravel(order="F")
    return flat.reshape(array.shape, order="F")


def remove(array: Matrix, subscripts: list[Value]) -> Matrix:
    """What `array(subscripts) = []` leaves."""
    if len(subscripts) == 1 and 1 in array.shape:
        axis, subscript = int(array.shape[0] == 1), subscripts[0]
    elif len(subscripts) == 2 and any(subscript is ALL for subscript in subscripts):
        axis = int(subscripts[1] is not ALL)
        subscript = subscripts[axis]
    else:
        raise NotUnderstood("only whole rows or columns can be removed")
    return np.delete(array, _positions(subscript, array.shape[axis]), axis=axis)


def _shape(sizes: tuple[Value, ...]) -> tuple[int, int]:
    counts = [_count(np.array([[n]])) for size in sizes for n in numeric(size).ravel()]
    rows, columns = counts if len(counts) > 1 else (counts or [1]) * 2
    _limited(rows, columns)
    return rows, columns


def _filled(value: float) -> Callable[..., Matrix]:
    return lambda *sizes: np.full(_shape(sizes), value)


def _axis(x: Value, dimension: Value = None) -> int:
    if dimension is None:
        return int(numeric(x).shape[0] == 1)
    if _count(dimension) not in (1, 2):
        raise NotUnderstood("only dimensions 1 and 2 are read")
    return _count(dimension) - 1


def _reduction(function: Callable[..., Matrix]) -> Callable[..., Matrix]:
    return lambda x, dimension=None: function(numeric(x), axis=_axis(x, dimension), keepdims=True)


def _mean(x: Matrix, axis: int, keepdims: bool) -> Matrix:
    return x.sum(axis, keepdims=keepdims) / x.shape[axis]


def _nanmean(x: Matrix, axis: int, keepdims: bool) -> Matrix:
    return np.nansum(x, axis, keepdims=keepdims) / (~np.isnan(x)).sum(axis, keepdims=keepdims)


def _demean(x: Value) -> Matrix:
    return numeric(x) - _reduction(_nanmean)(x)


def _reshape(x: Value, *sizes: Value) -> Matrix:
    if len(sizes) == 2 and any(numeric(size).size == 0 for size in sizes):
        shape = [_count(size) if size.size else -1 for size in sizes]
        return numeric(x).reshape(shape, order="F")
    return numeric(x).reshape(_shape(sizes), order="F")


def _repmat(x: Value, *sizes: Value) -> Matrix:
    _limited(numeric(x).size, *_shape(sizes))
    return np.tile(x, _shape(sizes))


def _size(x: Value, dimension: Value = None) -> Matrix:
    shape = np.array([numeric(x).shape], dtype=np.float64)
    return shape if dimension is None else shape[:, [_axis(x, dimension)]]


def _date_text(text: Value) -> str:
    if not isinstance(text, str):
        raise NotUnderstood("only dates written as text are read")
    return text


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "NaN": _filled(math.nan),
    "nan": _filled(math.nan),
    "NA": _filled(math.nan),
    "Inf": _filled(math.inf),
    "inf": _filled(math.inf),
    "pi": _filled(math.pi),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "abs": _real(np.abs),
    "exp": _real(np.exp),
    "log": _real(np.log),
    "log10": _real(np.log10),
    "sqrt": _real(np.sqrt),
    "isnan": lambda x: np.isnan(numeric(x)),
    "sum": _reduction(np.sum),
    "mean": _reduction(_mean),
    "nanmean": _reduction(_nanmean),
    "demean": _demean,
    "cumsum": lambda x: np.cumsum(numeric(x), axis=_axis(x)),
    "diff": lambda x: np.diff(numeric(x), axis=_axis(x)),
    "size": _size,
    "numel": lambda x: np.array([[float(numeric(x).size)]]),
    "length": lambda x: np.array([[float(max(x.shape) if numeric(x).size else 0)]]),
    "reshape": _reshape,
    "repmat": _repmat,
    "transpose": lambda x: numeric(x).T,
    "flipud": lambda x: numeric(x)[::-1],
    "vertcat": lambda *blocks: join(list(blocks), 0),
    "horzcat": lambda *blocks: join(list(blocks), 1),
    "dates": _date_text,
}
