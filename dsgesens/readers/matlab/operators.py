"""MATLAB's operators, on numbers and on terms."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.matlab import complex_plane, elements
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.values import Array, Failure, Flags, Misfit, Value

_SINGULAR = 1e-14  # a pivot this small, relative to the largest entry of its row
_POOR_PIVOT = 1e-3  # relative to the others that could be chosen
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": complex_plane.product,
    "/": operator.truediv,
    "\\": lambda a, b: b / a,
    "^": complex_plane.power,
}
ON_TERMS: dict[str, Callable[[Term, Term], Term]] = {
    "+": lambda a, b: elements.total((a, b), (False, False)),
    "-": lambda a, b: elements.total((a, b), (False, True)),
    "*": lambda a, b: elements.product((a, b), (False, False)),
    "/": lambda a, b: elements.product((a, b), (False, True)),
    "\\": lambda a, b: elements.product((b, a), (False, True)),
    "^": elements.power,
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "~=": operator.ne,
    "!=": operator.ne,
}
ZERO = v.scalar(0.0)


def operate(sign: str, left: Value, right: Value) -> Array:
    if sign in ("&", "|"):
        a, b = (v.numeric(logical(side)) for side in (left, right))
        v.check_size(*_common_shape(a, b))
        if not (v.is_traced(a) or v.is_traced(b)):
            return np.logical_and(a, b) if sign == "&" else np.logical_or(a, b)
        return v.each(partial(terms.call, "min" if sign == "&" else "max"), a, b).view(Flags)
    a, b = v.numeric(left), v.numeric(right)
    if sign == "*" and a.size != 1 and b.size != 1:
        return multiply(a, b)
    if sign == "\\" and a.size != 1:
        return solve(a, b)
    if sign == "/" and b.size != 1:
        return solve(b.T, a.T).T
    if sign == "^" and (a.size != 1 or b.size != 1):
        return _matrix_power(a, v.count(b))
    if a.shape != b.shape:
        v.check_size(*_common_shape(a, b))
    if "O" in (a.dtype.kind, b.dtype.kind):
        if sign in _COMPARISONS:
            return v.simplest(v.each(partial(elements.compare, sign), a, b).view(Flags))
        a, b = (v.traced(x) if x.size < max(a.size, b.size) else x for x in (a, b))
        return v.simplest(v.each(ON_TERMS[sign[-1]], a, b))
    if sign in _COMPARISONS:
        return _COMPARISONS[sign](*((a.real, b.real) if sign[0] in "<>" else (a, b)))
    return v.simplest(_ARITHMETIC[sign[-1]](a, b))


def _common_shape(a: Array, b: Array) -> tuple[int, ...]:
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise Failure(f"the sizes {a.shape} and {b.shape} do not agree")
    return np.broadcast_shapes(a.shape, b.shape)


def definite(value: Value) -> Array:
    """See `elements.definite`."""
    array = v.numeric(value)
    return v.simplest(v.each(elements.definite, array)) if v.is_traced(array) else array


def logical(value: Value) -> Array:
    if v.is_logical(value):
        return value
    array = definite(value)
    if any(map(elements.is_nan, array.flat)) if v.is_traced(array) else np.isnan(array).any():
        raise Failure("NaN is neither true nor false")
    return operate("~=", array, ZERO)


def extreme(name: str, left: Value, right: Value) -> Array:
    """The `min` or `max` of two arrays, element by element. Complex numbers go by their size."""
    a, b = definite(left), definite(right)
    v.check_size(*_common_shape(a, b))
    if v.is_complex(a) or v.is_complex(b):
        return v.simplest(v.each(partial(_extreme_in_size, name), a, b))
    if "O" in (a.dtype.kind, b.dtype.kind):
        return v.simplest(v.each(partial(elements.extreme, name), a, b))
    return np.asarray(np.fmin(a, b) if name == "min" else np.fmax(a, b))


def _extreme_in_size(name: str, a: Term, b: Term) -> Term:
    first, second = elements.modulus(a), elements.modulus(b)
    wins = elements.compare("<" if name == "min" else ">", second, first)
    return b if math.isnan(first.value) or v.decided(wins) else a


def conjugated(array: Array) -> Array:
    if v.is_traced(array) and any(math.isnan(term.value) for term in array.flat):
        return v.each(elements.conjugate, array).view(type(array))
    return array.conj() if array.dtype.kind == "c" else array


def transpose(value: Value, conjugate: bool = False) -> Value:
    array = v.as_array(value)
    return array.item() if array is not value else conjugated(array.T) if conjugate else array.T


def check_work(count: float, *arrays: Array) -> None:
    limit = 200_000 if any(map(v.is_traced, arrays)) else 100_000_000
    if count > limit:
        raise Misfit(f"the algebra is over the limit of {limit:,} products")


def multiply(a: Array, b: Array) -> Array:
    if a.shape[1] != len(b):
        raise Failure(f"the sizes {a.shape} and {b.shape} do not agree")
    v.check_size(len(a), b.shape[1])
    check_work(a.size * b.shape[1], a, b)
    if not (v.is_traced(a) or v.is_traced(b)):
        return v.simplest(a @ b)
    v.check_size(len(a), b.shape[1], traced=True)
    columns, adds = v.traced(b).T, [False] * len(b)
    sums = [
        elements.total(list(map(ON_TERMS["*"], row, column)), adds)
        for row in v.traced(a)
        for column in columns
    ]
    return v.simplest(np.array(sums, object).reshape(len(a), len(columns)))


def _matrix_power(a: Array, exponent: int) -> Array:
    if len(a) != a.shape[1]:
        raise Failure("a square matrix is needed here")
    if abs(exponent) > 1:
        half = _matrix_power(a, int(exponent / 2))
        return multiply(multiply(half, half), _matrix_power(a, int(math.fmod(exponent, 2))))
    check_work(len(a) ** 2)
    return {0: np.eye(len(a)), 1: a}[exponent] if exponent >= 0 else solve(a, np.eye(len(a)))


def solve(a: Array, b: Array) -> Array:
    """`a \\ b`: by least squares if there are more rows than columns."""
    if len(a) != len(b):
        raise Failure(f"the sizes {a.shape} and {b.shape} do not agree")
    check_work(a.shape[1] * len(a) * (a.shape[1] + b.shape[1]) / 2, a, b)
    v.check_size(a.shape[1], b.shape[1])
    if not can_eliminate(a):
        a, b = v.numbers(a), v.numbers(b)
    if not (v.is_traced(a) or v.is_traced(b)):
        if not np.isfinite(a).all():
            return np.full((a.shape[1], b.shape[1]), np.nan)
        if len(a) == a.shape[1]:
            return v.simplest(np.linalg.solve(a, b))
        result, _, rank, _ = np.linalg.lstsq(a, b)
        if rank < a.shape[1]:
            raise Misfit("the system has many solutions")
        return v.simplest(result)
    if len(a) != a.shape[1]:
        a, b = multiply(a.T, a), multiply(a.T, b)
    return v.simplest(eliminate(np.hstack([v.traced(a), v.traced(b)]))[0][:, len(a) :])


def can_eliminate(array: Array) -> bool:
    """Whether all is finite and real."""
    if v.is_traced(array):
        return all(math.isfinite(term.value) for term in array.flat)
    return array.dtype.kind != "c" and bool(np.isfinite(array).all())


def eliminate(system: Array) -> tuple[Array, Term]:
    """Gauss-Jordan on terms, and the determinant. Guards keep the pivots suitable."""
    determinant, size = terms.ONE, len(system)
    for term in system.flat:
        v.known(term.gap)
    scales = [max(abs(term.value) for term in line[:size]) or 1.0 for line in system]
    for k in range(size):
        sizes = [terms.call("abs", system[i, k]) / scales[i] for i in range(k, size)]
        best = k + max(range(len(sizes)), key=lambda i: sizes[i].value)
        least = terms.total(sizes) * (_POOR_PIVOT / len(sizes)) + _SINGULAR
        if v.decided(terms.compare(">", sizes[best - k], least)) != 1:
            raise Misfit("the matrix is singular")
        system[[k, best]], scales[best] = system[[best, k]], scales[k]
        pivot = system[k, k]
        determinant = v.shareable(determinant * (pivot if best == k else -pivot))
        system[k, k:] = [v.shareable(entry / pivot) for entry in system[k, k:]]
        for i in range(size):
            if i != k and not system[i, k].equals(0):
                pairs = zip(system[i, k:], system[k, k:], strict=True)
                system[i, k:] = [v.shareable(a - system[i, k] * b) for a, b in pairs]
    return system, determinant
