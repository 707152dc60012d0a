"""MATLAB's functions of numbers. Most have a formula, and so pass derivatives on."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.matlab import elements, operators
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.elementary import FORMULAS, elementwise, is_real, kind_of_number
from dsgesens.readers.matlab.operators import operate
from dsgesens.readers.matlab.values import Array, Failure, Misfit, Value

Builtin = Callable[..., Value]  # a list is several results, and `outputs` the number wanted


def axis_of(array: Array, dimension: Value = None) -> int:
    if dimension is None:
        return int(len(array) == 1)
    if v.count(dimension) not in (1, 2):
        raise Misfit("only dimensions 1 and 2 are supported")
    return v.count(dimension) - 1


def _operand(value: Value) -> Array:
    return v.traced(value) if v.is_traced(value) else v.numeric(value)


def _reduction(function: Callable[[Array], Any], omits_nan: bool = False) -> Builtin:
    """`function` reduces the columns of a matrix."""

    def reduced(value: Value, *options: Value) -> Array:
        array = _operand(value)
        words = [v.string(option) for option in options if v.is_text(option)]
        if set(words) - {"all", "omitnan", "includenan"}:
            raise TypeError
        if "all" in words or array.shape == (0, 0):
            array = array.reshape(-1, 1)
        axis = axis_of(array, *(option for option in options if not v.is_text(option)))
        array = array.T if axis else array
        if omits_nan or "omitnan" in words:
            v.check_size(array.shape[1], traced=True)
            kept = ~kind_of_number(np.isnan, array)
            columns = (array[kept[:, j], j : j + 1] for j in range(array.shape[1]))
            result = np.hstack(list(map(function, columns)))
        else:
            result = function(array)
        return v.simplest(np.reshape(result, (-1, 1) if axis else (1, -1)))

    return reduced


def _applying(sign: str, array: Array) -> np.ufunc:
    if v.is_traced(array):
        return np.frompyfunc(operators.ON_TERMS[sign], 2, 1, identity=terms.number(sign == "*"))
    return np.multiply if sign == "*" else np.add


def _sum(x: Array) -> Array:
    return np.asarray((_applying("+", x) if v.is_complex(x) else np.add).reduce(x, axis=0))


def _mean(x: Array) -> Array:
    return np.asarray(x.sum(axis=0) / len(x))


def _centred(x: Array) -> Array:
    return _operand(operate("-", x, _operand(v.simplest(_mean(x)[None]))))


def _variance(omits_nan: bool, value: Value, weight: Value = v.EMPTY, *options: Value) -> Array:
    if v.is_text(weight):
        weight, options = v.EMPTY, (weight, *options)
    lost = {0: 1, 1: 0}[v.count(weight)] if weight.size else 1

    def spread(x: Array) -> Array:
        centred = _centred(x)
        squares = operate(".*", centred, operators.conjugated(centred))
        return np.asarray(squares.sum(axis=0) / (max(len(x) - lost, 1) if len(x) else math.nan))

    return _reduction(spread, omits_nan)(value, *options)


def _covariance(x: Value, y: Value = None) -> Array:
    array = _operand(x).T if len(x) == 1 else _operand(x)
    if y is not None:
        array = np.column_stack([_operand(z).ravel(order="F") for z in (x, y)])
    if len(array) < 2:
        raise Misfit("a covariance needs two observations")
    centred = _centred(_operand(v.simplest(array)))
    products = operators.multiply(operators.transpose(centred, True), centred)
    return operate("/", products, v.scalar(len(array) - 1))


def _correlation(*values: Value) -> Array:
    covariance = _covariance(*values)
    scales = elementwise("sqrt", covariance.diagonal()[None])
    return operate("./", operate("./", covariance, scales), scales.T)


def order(line: Array, descending: bool = False) -> list[int]:
    """The positions that sort a vector, with NaN last, or first if `descending`."""
    keys = operators.definite(v.simplest(line[None]))
    if v.is_complex(keys):
        keys = elementwise("abs", keys)
    levels = (v.each(lambda term: term.value, keys).astype(float) if v.is_traced(keys) else keys)[0]
    ranks = np.lexsort((-levels, ~np.isnan(levels)) if descending else (levels,)).tolist()
    for i, j in itertools.pairwise(ranks if v.is_traced(keys) else ()):
        # At a tie, the earlier one comes first.
        sign = (">" if descending else "<") + ("=" if i < j else "")
        v.decided(terms.compare(sign, keys[0, i], keys[0, j]))
    return list(ranks)


def _extreme(name: str, value: Value, other: Value = None, *options: Value, outputs: int) -> Value:
    if other is not None and not (options and other.size == 0):
        if options and v.strings(*options) != ["omitnan"]:
            raise TypeError
        return operators.extreme(name, value, other)
    if any(v.is_text(option) and v.string(option) == "includenan" for option in options):
        raise TypeError
    array = operators.definite(value)
    if not array.size:
        shape = list(array.shape)
        axis = axis_of(array, *options)
        shape[axis] = min(shape[axis], 1)
        if 0 not in shape:
            raise TypeError
        return [np.empty(shape)] * 2
    if outputs < 2 and not v.is_complex(array):
        if v.is_traced(array):
            pick = partial(elements.extreme, name)
            return _reduction(lambda x: [reduce(pick, line) for line in x.T])(array, *options)
        return _reduction((np.fmin if name == "min" else np.fmax).reduce)(array, *options)
    if v.is_complex(array) and min(array.shape) > 1:
        raise Misfit("the extremes of a complex matrix are not supported")

    def best(line: Array) -> int:
        missing = kind_of_number(np.isnan, line[None])[0]
        return min(order(line, name == "max"), key=lambda i: missing[i])

    v.check_size(array.size / 10, traced=True)
    return [
        _reduction(lambda x: [line[best(line)] for line in x.T])(array, *options),
        _reduction(lambda x: [best(line) + 1.0 for line in x.T])(array, *options),
    ]


def _running(sign: str, x: Value, dimension: Value = None) -> Array:
    array = _operand(x)
    return v.simplest(_applying(sign, array).accumulate(array, axis=axis_of(x, dimension)))


def _difference(x: Value, times: Value = v.EMPTY, dimension: Value = None) -> Array:
    repeats, axis = v.count(times) if times.size else 1, axis_of(x, dimension)
    if not 0 < repeats <= 20 or (dimension is None and repeats > 1 and repeats >= x.shape[axis]):
        raise TypeError
    array = v.numeric(x).T if axis else v.numeric(x)
    for _ in range(repeats):
        array = operate("-", _operand(array)[1:], array[:-1])
    return v.EMPTY if x.size == 1 and dimension is None else array.T if axis else array


def _norm(value: Value, kind: Value = None) -> Array:
    word = v.string(kind).lower() if v.is_text(kind) else ""
    power = {"inf": math.inf, "fro": 2}[word] if word else 2 if kind is None else v.number(kind)
    if not value.size:
        return operators.ZERO
    if (math.isinf(power) or power == 1) and kind_of_number(np.isnan, value).any():
        return v.scalar(math.nan)  # which `max` would pass over
    if min(value.shape) > 1 and power in (1, math.inf):
        sums = FUNCTIONS["sum"](elementwise("abs", value if power == 1 else value.T))
        return _extreme("max", sums, outputs=1)
    if min(value.shape) > 1 and word != "fro":
        operators.check_work(value.size * min(value.shape))
        return v.scalar(np.linalg.norm(v.numbers(value), power))
    sizes = elementwise("abs", value.reshape(-1, 1))
    if math.isinf(power):
        return _extreme("max" if power > 0 else "min", sizes, outputs=1)
    total = FUNCTIONS["sum"](operate(".^", sizes, v.scalar(power)))
    return operate("^", total, v.scalar(1 / power))


def _determinant(value: Value) -> Array:
    if len(value) != value.shape[1]:
        raise Failure("a square matrix is needed here")
    operators.check_work(len(value) ** 3, value)
    if v.is_traced(value) and operators.can_eliminate(value):
        with suppress(Misfit):
            return v.scalar(operators.eliminate(v.traced(value))[1])
    return v.simplest(v.scalar(np.linalg.det(v.numbers(value))))


def _kronecker(a: Value, b: Value) -> Array:
    v.check_size(a.size, b.size, traced=v.is_traced(a) or v.is_traced(b))
    spread = _operand(a).repeat(len(b), 0).repeat(b.shape[1], 1)
    return operate(".*", spread, np.tile(_operand(b), a.shape))


def _evenly_spaced(first: Value, last: Value, count: Value = None) -> Array:
    """In MATLAB's order of operations, so that a date such as 1960 is met exactly."""
    steps = 99 if count is None else math.floor(v.number(count)) - 1
    v.check_size(steps)
    if first.size != 1 or last.size != 1:
        raise TypeError
    if steps < 1:
        return v.numeric(last)[:, : steps + 1 if steps == 0 else 0]
    if not (v.is_traced(first) or v.is_traced(last)) and first == -last:
        inner = np.arange(2.0 - steps, steps - 1, 2)[None] * (last / steps)
    else:
        spans = operate("*", np.arange(1.0, steps)[None], v.shared(operate("-", last, first)))
        inner = operate("+", first, operate("/", spans, v.scalar(steps)))
    return v.simplest(np.hstack([v.numeric(first), inner, v.numeric(last)]))


def polynomial(coefficients: Value, x: Value) -> Array:
    v.check_size(coefficients.size, x.size, traced=True)
    result = np.zeros(x.shape)
    for coefficient in v.members(v.numeric(coefficients)):
        result = operate("+", operate(".*", result, x), v.scalar(coefficient))
    return result


def _detrend(value: Value, degree: Value = None) -> Array:
    if len(value) == 1 and value.size > 1:
        return _detrend(value.T, degree).T
    if v.is_text(degree):
        degree = v.scalar({"constant": 0, "linear": 1}[v.string(degree)])
    powers = range(2 if degree is None else min(v.count(degree), 9) + 1)
    basis = np.linspace(-1, 1, len(value))[:, None] ** np.array(powers)
    return operate("-", value, operators.multiply(basis, operators.solve(basis, _operand(value))))


_OPERATORS = {"plus": "+", "minus": "-", "times": ".*", "rdivide": "./", "power": ".^"}
_OPERATORS |= {"mtimes": "*", "mldivide": "\\", "linsolve": "\\", "mrdivide": "/", "mpower": "^"}
_OPERATORS |= {"eq": "==", "ne": "~=", "lt": "<", "gt": ">", "le": "<=", "ge": ">="}
_OPERATORS |= {"and": "&", "or": "|"}

FUNCTIONS: dict[str, Builtin] = {
    **{name: partial(elementwise, name) for name in FORMULAS},
    **{name: partial(operate, sign) for name, sign in _OPERATORS.items()},
    **{name: partial(_extreme, name) for name in ("min", "max")},
    **{name: partial(kind_of_number, getattr(np, name)) for name in ("isnan", "isinf", "isfinite")},
    "not": lambda x: operate("==", operators.logical(x), operators.ZERO),
    "conj": lambda x: operators.conjugated(v.numeric(x)),
    "xor": lambda a, b: v.truths(a) ^ v.truths(b),
    "isreal": is_real,
    "sum": _reduction(_sum),
    "nansum": _reduction(_sum, omits_nan=True),
    "prod": _reduction(lambda x: _applying("*", x).reduce(x, axis=0)),
    "mean": _reduction(_mean),
    "nanmean": _reduction(_mean, omits_nan=True),
    "demean": lambda x: operate("-", x, FUNCTIONS["nanmean"](x)),
    "var": partial(_variance, False),
    "nanvar": partial(_variance, True),
    "std": lambda *x: elementwise("sqrt", _variance(False, *x)),
    "nanstd": lambda *x: elementwise("sqrt", _variance(True, *x)),
    "cov": _covariance,
    "corrcoef": _correlation,
    "any": lambda x, *options: _reduction(partial(np.any, axis=0))(
        nonzero(x) & ~kind_of_number(np.isnan, x), *options
    ),
    "all": lambda x, *options: _reduction(partial(np.all, axis=0))(nonzero(x), *options),
    "cumsum": partial(_running, "+"),
    "cumprod": partial(_running, "*"),
    "diff": _difference,
    "detrend": _detrend,
    "dot": lambda a, b: FUNCTIONS["sum"](
        operate(".*", operators.conjugated(a), b.reshape(a.shape))
    ),
    "norm": _norm,
    "trace": lambda x: FUNCTIONS["sum"](x.diagonal()[None]),
    "inv": lambda x: operate("^", x, v.scalar(-1.0)),
    "det": _determinant,
    "kron": _kronecker,
    "linspace": _evenly_spaced,
    "polyval": polynomial,
}


def nonzero(x: Value) -> Array:
    """NaN counts too."""
    return v.truths(x if v.is_logical(x) else operate("~=", x, operators.ZERO))


def _remainder(function: np.ufunc, a: Array, b: Array) -> Array:
    """If `b` has a fraction, a quotient that is whole but for rounding leaves nothing."""
    v.check_size(*np.broadcast_shapes(a.shape, b.shape))
    whole = np.round(a / b)
    is_multiple = (b != np.round(b)) & (np.abs(a / b - whole) < np.finfo(float).eps * np.abs(whole))
    return np.where(is_multiple, 0.0, function(a, b))


def _by_parts(function: Callable[[Array], Array], x: Array) -> Array:
    if x.dtype.kind == "c":
        return v.simplest(function(x.real) + 1j * function(x.imag))
    return function(v.numeric(x))


def _nearest(x: Array) -> Array:
    whole = np.trunc(x)
    return np.where(np.abs(x - whole) >= 0.5, whole + np.sign(x), whole)


def _rounded(x: Array, digits: Array = operators.ZERO) -> Array:
    scale = 10.0 ** v.count(digits)
    return _by_parts(lambda part: _nearest(part * scale) / scale, x)


def _cholesky(x: Array, side: Value = None, *, outputs: int) -> list[Value]:
    operators.check_work(len(x) ** 3)
    is_upper = side is None or {"upper": True, "lower": False}[v.string(side)]
    for size in range(len(x), -1, -1):
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(x[:size, :size], upper=is_upper)
            if not np.isnan(factor).any():
                break
        if outputs < 2:
            raise Failure("the matrix is not positive definite")
        operators.check_work(len(x) ** 4 / 4)
    if len(x) != x.shape[1]:
        raise Failure("a square matrix is needed here")
    return [factor, v.scalar(0 if size == len(x) else size + 1)]


def _from_scipy(module: str, name: str, *arrays: Array) -> Array:
    import scipy

    v.check_size(*np.broadcast_shapes(*(array.shape for array in arrays)), traced=True)
    if module == "special" and any(array.dtype.kind != "f" for array in arrays):
        raise TypeError
    return np.asarray(getattr(getattr(scipy, module), name)(*arrays))


def _algebra(function: Callable[[Array], Any], x: Array) -> Array:
    operators.check_work(10 * x.size * min(x.shape))
    result = np.asarray(function(x))
    return v.simplest(result if result.ndim == 2 else result.reshape(-1, 1))


def _eigen(x: Array, form: Value = None, *, outputs: int) -> list[Value]:
    operators.check_work(10 * len(x) ** 3)
    values, vectors = np.linalg.eigh(x) if np.array_equal(x, x.conj().T) else np.linalg.eig(x)
    is_vector = outputs == 1 if form is None else {"vector": True, "matrix": False}[v.string(form)]
    shown = v.simplest(values[:, None] if is_vector else np.diag(values))
    return [shown] if outputs == 1 else [v.simplest(vectors), shown]


def _interpolated(x: Array, y: Array, at: Array) -> Array:
    ranks = np.argsort(x.ravel())
    return np.interp(at, x.ravel()[ranks], y.reshape(x.size)[ranks], np.nan, np.nan)


_special = partial(_from_scipy, "special")
# These give numbers, but no formula that could follow a parameter.
WITHOUT_FORMULA: dict[str, Builtin] = {
    "floor": partial(_by_parts, np.floor),
    "ceil": partial(_by_parts, np.ceil),
    "fix": partial(_by_parts, np.trunc),
    "round": _rounded,
    "mod": lambda a, b: np.where(b == 0, a, _remainder(np.mod, a, b)),
    "rem": partial(_remainder, np.fmod),
    "median": _reduction(lambda x: np.median(x.astype(float, casting="safe"), axis=0)),
    "interp1": _interpolated,
    "gammainc": lambda x, a: _special("gammainc", a, x),
    "gamcdf": lambda x, a, b=1.0: _special("gammainc", a, np.maximum(x, 0) / b),
    "gaminv": lambda p, a, b=1.0: _special("gammaincinv", a, p) * b,
    "chi2cdf": lambda x, k: _special("chdtr", k, np.maximum(x, 0)),
    "chi2inv": lambda p, k: _special("chdtri", k, 1 - p),
    "betainc": lambda x, a, b: _special("betainc", a, b, x),
    "betacdf": lambda x, a, b: _special("betainc", a, b, np.clip(x, 0, 1)),
    "betainv": lambda p, a, b: _special("betaincinv", a, b, p),
    "tcdf": lambda x, k: _special("stdtr", k, x),
    "tinv": lambda p, k: _special("stdtrit", k, p),
    "nchoosek": lambda n, k: _special("binom", v.scalar(v.count(n)), v.scalar(v.count(k))),
    "eig": _eigen,
    "chol": _cholesky,
    "pinv": partial(_algebra, np.linalg.pinv),
    "rank": partial(_algebra, np.linalg.matrix_rank),
    "cond": partial(_algebra, np.linalg.cond),
    "rcond": partial(_algebra, lambda x: 1 / np.linalg.cond(x, 1)),
    "sqrtm": partial(_algebra, partial(_from_scipy, "linalg", "sqrtm")),
    "expm": partial(_algebra, partial(_from_scipy, "linalg", "expm")),
}
