"""MATLAB's elementary functions of plain numbers, which leave the real line where they must."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.symbols import ONE_ARGUMENT
from dsgesens.readers.grammar.terms import Term


def power(base: Any, exponent: Any) -> Any:
    leaves = (base.real < 0) & (np.floor(exponent.real) < exponent.real)
    if not leaves.any():
        return base**exponent
    return np.where(leaves, (base + 0j) ** exponent, base**exponent)


def product(a: Any, b: Any) -> Any:
    """NumPy fuses the products of two complex numbers, which leaves z*conj(z) complex."""
    result = a * b
    if np.iscomplexobj(a) and np.iscomplexobj(b):
        result.imag = a.real * b.imag + a.imag * b.real
    return result


def _arc(function: Callable[[Any], Any], x: Any) -> Any:
    """Above 1, MATLAB takes the other side of the branch cut."""
    result = function(x)
    return np.where((x.real > 1) & (x.imag == 0), np.conj(result), result)


def _real_only(function: Callable[..., Any], *arguments: Any) -> Any:
    if any(map(np.iscomplexobj, arguments)):
        raise TypeError
    return function(*arguments)


def _gamma(x: Any) -> Any:
    return np.where((x < 0) & (x == np.floor(x)), np.inf, terms.NUMERIC["gamma"](x))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: terms.NUMERIC[name] for name in ONE_ARGUMENT},
    **{name: getattr(np.emath, name) for name in ("log", "log2", "log10", "sqrt")},
    **{name: partial(_real_only, terms.NUMERIC[name]) for name in ("erf", "erfc")},
    "ln": np.emath.log,
    "log1p": lambda x: np.log1p(x + 0j if (x.real < -1).any() else x),
    "expm1": np.expm1,
    "asin": partial(_arc, np.emath.arcsin),
    "acos": partial(_arc, np.emath.arccos),
    "atanh": np.emath.arctanh,
    "acosh": lambda x: np.arccosh(x + 0j if (x.real < 1).any() else x),
    "gamma": partial(_real_only, _gamma),
    "real": np.real,
    "imag": np.imag,
}


def computed(term: Term, arguments: Sequence[complex]) -> complex:
    """As `terms.computed`."""
    values = [np.complex128(x) if x.imag else np.float64(x.real) for x in arguments]
    if term.op in ("number", "complex"):
        return complex(*values) if values else term.value
    if term.op in ("sum", "product", "named", *terms.MARKS):
        return complex(terms.computed(term, values))
    if term.op == "power":
        return complex(power(*values))
    if term.op in FUNCTIONS:
        return complex(FUNCTIONS[term.op](*values))
    return complex(_real_only(terms.NUMERIC[term.op], *values))
