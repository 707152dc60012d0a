"""MATLAB's functions of single numbers that have a formula, and its tests of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import ONE, ZERO, Term, call
from dsgesens.readers.matlab import complex_plane, elements, operators
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.values import Array, Failure, Value


def _log1p(x: Term) -> Term:
    """In a form that keeps the digits of a small x."""
    if not elements.holds(terms.compare(">", x, -ONE)):
        return call("log", 1 + x)
    return 2 * call("asinh", x / (2 * call("sqrt", 1 + x)))


def _real_root(x: Term, n: Term) -> Term:
    is_odd = n.op == "number" and n.value % 2 == 1
    if not (is_odd or elements.holds(terms.compare(">=", x, ZERO)) or v.decided(n) % 2 == 1):
        raise Failure("an even root of a negative number is not real")
    root = v.shareable(call("sign", x) * call("abs", x) ** (1 / n))
    if math.isinf(x.value) or not elements.holds(terms.compare("!=", x, ZERO)):
        return root
    return root - (root**n - x) / (n * root ** (n - 1))  # so that a whole root is exact


def _valued(formula: Term, value: float) -> Term:
    """With MATLAB's last digit, on which a `floor` or a comparison may turn."""
    if formula.op == "number":
        return terms.number(value)
    return Term("named", "item", [formula], value)


def _factorial(n: Term) -> Term:
    if not math.isnan(n.value) and (v.decided(n) < 0 or n.value % 1):
        raise Failure("a factorial needs a whole number")
    return call("gamma", n + 1)


def _log_beta(a: Term, b: Term) -> Term:
    return call("gammaln", a) + call("gammaln", b) - call("gammaln", a + b)


def _lognormal(name: str, x: Term, mean: Term, sd: Term) -> Term:
    """Zero where x is not positive."""
    inside = v.shareable(call("max", x, terms.number(1e-300)))
    result = terms.function(name, (call("log", inside), mean, sd))
    return result / inside if name == "normpdf" else result


def _normal(formula: Callable[..., Term], x: Term, mean: Term = ZERO, sd: Term = ONE) -> Term:
    result = formula(x, mean, sd)
    return result if result.gap or elements.holds(terms.compare(">=", sd, ZERO)) else elements.NAN


_NORMALS: dict[str, Callable[..., Term]] = {
    "normcdf": lambda *x: terms.function("normcdf", x),
    "normpdf": lambda *x: terms.function("normpdf", x),
    "norminv": lambda p, mean, sd: mean + sd * call("norminv", p),
    "logninv": lambda p, mean, sd: call("exp", mean + sd * call("norminv", p)),
    "logncdf": partial(_lognormal, "normcdf"),
    "lognpdf": partial(_lognormal, "normpdf"),
}
FORMULAS: dict[str, Callable[..., Term]] = {
    **{name: lambda *x, name=name: terms.function(name, x) for name in terms.ARITIES},
    **{name: partial(call, name) for name in ("gamma", "gammaln")},
    **{name: partial(_normal, formula) for name, formula in _NORMALS.items()},
    "abs": elements.modulus,
    "real": lambda x: elements.parts(x)[0],
    "imag": lambda x: elements.parts(x)[1],
    "log2": lambda x: _valued(call("log", x) / math.log(2), np.log2(x.value)),
    "log10": lambda x: _valued(call("log", x) / math.log(10), np.log10(x.value)),
    "log1p": _log1p,
    "expm1": lambda x: call("tanh", x / 2) * (call("exp", x) + 1),
    "hypot": lambda a, b: call("sqrt", elements.modulus(a) ** 2 + elements.modulus(b) ** 2),
    "nthroot": _real_root,
    "factorial": _factorial,
    "psi": lambda *x: call("polygamma", x[-1], x[0] if x[1:] else ZERO),
    "betaln": _log_beta,
    "beta": lambda a, b: call("exp", _log_beta(a, b)),
    "erfinv": lambda x: call("norminv", (x + 1) / 2) / math.sqrt(2),
    "erfcinv": lambda x: call("norminv", x / 2) / -math.sqrt(2),
}
ON_TERMS = FORMULAS.keys() - complex_plane.FUNCTIONS.keys()  # also for plain numbers


def elementwise(name: str, *values: Value) -> Array:
    arrays, plain = list(map(v.numeric, values)), complex_plane.FUNCTIONS.get(name)
    if plain and not v.is_traced(arrays[0]):
        (only,) = arrays
        return v.simplest(plain(only))
    if name in terms.ARITIES and len(arrays) not in (*terms.ARITIES[name], 1 + ("norm" in name)):
        raise TypeError

    def element(*x: Term) -> Term:
        if plain and x[0].op == "number":
            return v.as_term(complex(plain(np.float64(x[0].value))))
        return next((term for term in x if term.gap), None) or FORMULAS[name](*x)

    return v.simplest(v.each(element, *map(v.traced, arrays)))


def kind_of_number(test: Callable[[Array], Array], value: Value) -> Array:
    """`isnan` and its like. A term is taken to stay finite, or else to stay what it is."""

    def level(term: Term) -> complex:
        parts = term.args if term.op == "complex" else [term]
        return 0.0 if all(map(elements.is_finite, parts)) else v.level(term)

    array = v.numeric(value)
    return test(v.each(level, array).astype(complex) if v.is_traced(array) else array)


def is_real(value: Value) -> Array:
    if not v.is_traced(value):
        return v.scalar(v.as_array(value).dtype.kind in "fbU")
    array = operators.definite(value)
    if v.is_traced(array) and not v.is_complex(array):  # a parameter's NaN may be complex
        moving = np.array([[term for term in array.flat if term.op != "number"]], object)
        return v.scalar(not kind_of_number(np.isnan, moving).any())
    return v.scalar(not v.is_complex(array))
