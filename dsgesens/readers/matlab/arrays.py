"""MATLAB's arrays and the functions on them that calibrations use. Elements are terms.

Whatever does not fit raises ValueError, and the caller then takes the value as unknown.
"""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.grammar.tokens import MAX_MATLAB_ITEMS
from dsgesens.readers.matlab.workspace import Value

_SINGULAR = 1e-12  # a pivot this small, relative to the largest entry


def check_size(count: float) -> None:
    if not count <= MAX_MATLAB_ITEMS:
        raise ValueError


def matrix(value: Value) -> np.ndarray:
    if isinstance(value, Term):
        return np.full((1, 1), value, dtype=object)
    if not isinstance(value, np.ndarray):
        raise ValueError
    return value


def column(members: Sequence[Term]) -> np.ndarray:
    return np.array(members, dtype=object).reshape(-1, 1)


def simplest(array: np.ndarray) -> Value:
    """A single term as itself. Elements get names, because indexing lets them be shared."""
    if array.size == 1:
        return array.item()
    check_size(array.size)
    return np.frompyfunc(_shareable, 1, 1)(array)


def _shareable(term: Term) -> Term:
    return terms.named("item", term) if term.args and term.op != "named" else term


def numbers(value: Value) -> list[float]:
    """In MATLAB's order, by column."""
    members = matrix(value).ravel(order="F")
    if any(member.gap for member in members):
        raise ValueError
    return [member.value for member in members]


def whole_number(value: Value) -> int:
    (only,) = numbers(value)
    if not only.is_integer():
        raise ValueError
    return int(only)


def elementwise(function: Callable[..., Term], *values: Value) -> Value:
    if all(isinstance(value, Term) for value in values):
        return function(*values)
    operands = list(map(matrix, values))
    check_size(math.prod(np.broadcast_shapes(*(operand.shape for operand in operands))))
    with np.errstate(all="ignore"):
        return simplest(np.frompyfunc(function, len(values), 1)(*operands))


def multiply(left: np.ndarray, right: np.ndarray) -> Value:
    check_size(left.size * right.shape[1])
    result = np.empty((left.shape[0], right.shape[1]), dtype=object)
    for i, j in np.ndindex(result.shape):
        pairs = zip(left[i], right[:, j], strict=True)
        result[i, j] = terms.total([terms.product(pair) for pair in pairs])
    return simplest(result)


def solve(left: np.ndarray, right: np.ndarray) -> Value:
    """`left \\ right` for a square matrix, by Gauss-Jordan with the pivots of the file's values."""
    size = len(left)
    check_size(size * size * (size + right.shape[1]))
    if left.shape != (size, size):
        raise ValueError
    rows = [list(row) for row in np.hstack([left, right])]
    smallest = _SINGULAR * max(map(abs, numbers(left)))
    for k in range(size):
        rows[k:] = sorted(rows[k:], key=lambda row: -abs(row[k].value))
        if not abs(rows[k][k].value) > smallest:
            raise ValueError
        rows[k] = [_shareable(terms.divide(entry, rows[k][k])) for entry in rows[k]]
        for i in set(range(size)) - {k}:
            rows[i] = [
                _shareable(terms.subtract(entry, terms.product((rows[i][k], pivot))))
                for entry, pivot in zip(rows[i], rows[k], strict=True)
            ]
    return simplest(np.array(rows, dtype=object)[:, size:])


def concatenate(rows: Sequence[Sequence[Value]]) -> Value:
    if len(rows) == 1 and all(isinstance(member, str) for member in rows[0]):
        check_size(sum(map(len, rows[0])))
        return "".join(rows[0])
    blocks = [[part for part in map(matrix, row) if part.size] for row in rows]
    check_size(sum(part.size for row in blocks for part in row))
    lines = [np.hstack(row) for row in blocks if row]
    return simplest(np.vstack(lines)) if lines else np.empty((0, 0), dtype=object)


def span(first: float, *rest: float) -> Value:
    step, last = rest if len(rest) == 2 else (1.0, *rest)
    count = (last - first) / step + 1
    check_size(count)
    values = [first + step * index for index in range(math.floor(count + 1e-10))]
    return simplest(column(list(map(terms.number, values))).T)


def positions(index: Value | None, length: int) -> list[int]:
    """Where an index points, counting from 0. None stands for `:`."""
    if index is None:
        return list(range(length))
    values = numbers(index)
    if len(values) > 1 and set(values) <= {0, 1}:
        if 0 not in values or len(values) != length:
            raise ValueError  # perhaps a mask, perhaps the first element repeated
        return [position for position, value in enumerate(values) if value]
    if not all(value.is_integer() and 1 <= value <= MAX_MATLAB_ITEMS for value in values):
        raise ValueError
    return [int(value) - 1 for value in values]


def select(whole: Value, indices: Sequence[Value | None]) -> Value:
    if isinstance(whole, list):
        if any(index is not None and numbers(index) != [1] for index in indices[1:]):
            raise ValueError
        (position,) = positions(indices[0], len(whole))
        return whole[position]
    array = matrix(whole)
    if len(indices) == 1:
        chosen = array.ravel(order="F")[positions(indices[0], array.size)].reshape(-1, 1)
        if indices[0] is not None and (1 not in array.shape or 1 not in shape_of(indices[0])):
            return simplest(chosen.reshape(matrix(indices[0]).shape, order="F"))
        return simplest(chosen.T if array.shape[0] == 1 and indices[0] is not None else chosen)
    rows, columns = map(positions, indices, (*array.shape, 1))
    check_size(len(rows) * len(columns))
    return simplest(array[np.ix_(rows, columns)])


def replace(whole: Value, indices: Sequence[Value | None], part: Value) -> Value:
    """The array after `whole(indices) = part`, grown with zeros if need be."""
    array, new = matrix(whole), matrix(part).ravel(order="F")
    height, width = array.shape
    if len(indices) == 1:
        chosen = positions(indices[0], array.size)
        if max(chosen, default=0) >= array.size:
            if min(height, width) > 1:
                raise ValueError
            height, width = (max(chosen) + 1, 1) if height > 1 else (1, max(chosen) + 1)
        cells = [(position % height, position // height) for position in chosen]
    else:
        rows, columns = map(positions, indices, (height, width, 1))
        check_size(len(rows) * len(columns))
        height, width = max(height, max(rows) + 1), max(width, max(columns) + 1)
        cells = [(i, j) for j in columns for i in rows]
    check_size(height * width)
    result = np.full((height, width), terms.ZERO, dtype=object)
    result[: array.shape[0], : array.shape[1]] = array
    for cell, term in zip(cells, [new[0]] * len(cells) if new.size == 1 else new, strict=True):
        result[cell] = _shareable(term)
    return result.item() if result.size == 1 else result


def _reduce(combine: Callable[[Sequence[Term]], Term], value: Value) -> Value:
    array = matrix(value)
    if array.shape == (0, 0):
        return combine([])
    array = array.T if array.shape[0] == 1 else array
    return simplest(column([combine(list(members)) for members in array.T]).T)


def extreme(name: str, value: Value) -> Value:
    return _reduce(lambda row: functools.reduce(lambda a, b: terms.call(name, a, b), row), value)


def _filled(term: Term, *sizes: Value) -> Value:
    shape = [int(size) for value in sizes for size in numbers(value)] if sizes else [1]
    height, width = shape * 2 if len(shape) == 1 else shape
    check_size(max(height, 1) * max(width, 1))
    return simplest(np.full((height, width), term, dtype=object))


def _diagonal(value: Value) -> Value:
    array = matrix(value)
    if 1 not in array.shape:
        return simplest(column(list(array.diagonal())))
    check_size(array.size**2)
    result = np.full((array.size, array.size), terms.ZERO, dtype=object)
    np.fill_diagonal(result, array.ravel())
    return simplest(result)


def _identity(size: int) -> Value:
    return _diagonal(_filled(terms.ONE, terms.number(size), terms.ONE))


def _evenly_spaced(first: Term, last: Term, count: Value) -> Value:
    def point(weight: Term) -> Term:
        ends = (terms.subtract(terms.ONE, weight), first), (weight, last)
        return terms.total(list(map(terms.product, ends)))

    steps = whole_number(count) - 1
    if steps < 1 or not (isinstance(first, Term) and isinstance(last, Term)):
        raise ValueError
    return elementwise(point, elementwise(terms.divide, span(0, steps), terms.number(steps)))


def shape_of(value: Value) -> tuple[int, ...]:
    if isinstance(value, str | list):
        return (1, len(value)) if isinstance(value, str) else (len(value), 1)
    return matrix(value).shape


def _size(value: Value, axis: Value = None) -> Value:
    if isinstance(value, list):
        raise ValueError  # whether it is a row or a column is not kept
    return select(column(list(map(terms.number, shape_of(value)))).T, [axis or span(1, 2)])


def _equal_texts(left: Value, right: Value) -> Value:
    names, text = (left, right) if isinstance(right, str) else (right, left)
    names = [names] if isinstance(names, str) else names
    if not (isinstance(text, str) and isinstance(names, list)):
        raise ValueError
    return simplest(column([terms.number(name == text) for name in names]))


def _find(value: Value) -> Value:
    found = [terms.number(i) for i, member in enumerate(numbers(value), 1) if member]
    if isinstance(value, Term) and not found:
        return concatenate([])
    return simplest(column(found).T if matrix(value).shape[0] == 1 else column(found))


def _match(text: Value, names: Value, exact: Value = None) -> Value:
    if not (isinstance(text, str) and isinstance(names, list)):
        raise ValueError
    return _find(_equal_texts([name if exact else name[: len(text)] for name in names], text))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda value: _reduce(terms.total, value),
    "prod": lambda value: _reduce(terms.product, value),
    "mean": lambda value: _reduce(
        lambda row: terms.divide(terms.total(row), terms.number(len(row))), value
    ),
    "zeros": functools.partial(_filled, terms.ZERO),
    "ones": functools.partial(_filled, terms.ONE),
    "eye": lambda size: _identity(whole_number(size)),
    "diag": _diagonal,
    "size": _size,
    "length": lambda value: terms.number(min(math.prod(shape_of(value)), max(shape_of(value)))),
    "numel": lambda value: terms.number(math.prod(shape_of(value))),
    "isempty": lambda value: terms.number(0 in shape_of(value)),
    "strcmp": _equal_texts,
    "strmatch": _match,
    "find": _find,
    "real": lambda value: value,  # what would be complex is undefined here
    "double": lambda value: simplest(matrix(value)),
    "deblank": str.rstrip,
    "inv": lambda value: solve(matrix(value), matrix(_identity(len(matrix(value))))),
    "linspace": _evenly_spaced,
    "num2str": lambda value: str(whole_number(value)),
    "int2str": lambda value: str(whole_number(value)),
    "power": lambda base, exponent: elementwise(terms.power, base, exponent),
}

# These give a number, but no formula that could follow a parameter.
WITHOUT_FORMULA: dict[str, Callable[..., float]] = {
    "floor": math.floor,
    "ceil": math.ceil,
    "fix": math.trunc,
    "round": terms.round_half_away,
    "mod": lambda a, b: a % b,
    "rem": math.fmod,
    "gamma": math.gamma,
    "gammaln": math.lgamma,
    "factorial": lambda n: math.gamma(n + 1),
    "norminv": lambda p, mean=0, sd=1: statistics.NormalDist(mean, sd).inv_cdf(p),
}
