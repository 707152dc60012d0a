"""MATLAB's arithmetic on single terms.

Terms follow Dynare's preprocessor: 0*x and x - x are dropped, and NaN spreads through everything.
MATLAB agrees only on finite real numbers. So what would swallow another value, as a product with 0
or a `max` does, leaves a guard that its operand is such a number, or works with what it truly is.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import reduce

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import ONE, ZERO, Term, call
from dsgesens.readers.matlab import complex_plane
from dsgesens.readers.matlab import values as v

NAN = terms.number(math.nan)
_LARGEST = terms.number(sys.float_info.max)
_SAFE_LEAVES = {"parameter", "item", "less", "less_equal", "equal"}
_SAFE = {"named", "sum", "abs", "sign", "min", "max", "exp", "sin", "cos", "tanh", "erf", "erfc"}
_INSPECTED = 40  # terms, after which a guard is cheaper than a proof


def _stays_finite(root: Term) -> bool:
    """Whether its form shows that it is finite and real at all values of the parameters."""
    found = [root]
    for term in found:  # grows as it is read
        if term.op in _SAFE_LEAVES:
            continue
        if term.op == "product":
            pairs = zip(term.args, term.data, strict=True)
            is_safe = all(x.op == "number" and x.value for x, divides in pairs if divides)
        elif term.op == "power":
            is_safe = term.args[1].op == "number" and term.args[1].value in range(100)
        else:
            is_safe = term.op in _SAFE or (term.op == "number" and math.isfinite(term.value))
        found += term.args
        if not is_safe or len(found) > _INSPECTED:
            return False
    return True


def definite(term: Term) -> Term:
    """With a guard that it does not turn NaN. If it is not finite, the constant it stands for.

    Only a term that has no value, as in an equation, is still NaN without being a constant.
    """
    if term.op in ("number", "complex") or term.gap:
        return v.narrowed(term)
    if math.isnan(term.value):
        return term if (true := v.complex_value(term)) is None else v.as_term(true)
    if math.isinf(term.value):
        return terms.number(v.decided(term))
    if not _stays_finite(term):
        v.decided(call("equal", term, term))
    return term


def is_finite(term: Term) -> bool:
    """Leaves a guard if it is."""
    if math.isfinite(term.value):
        v.decided(call("less_equal", call("abs", term), _LARGEST))
    return math.isfinite(term.value)


def is_nan(term: Term) -> bool:
    return term.op == "number" and math.isnan(term.value)


def holds(condition: Term) -> bool:
    """Of a function's domain. It is taken on trust if it has no value."""
    return math.isnan(condition.value) or bool(v.decided(condition))


def _gap_among(items: Sequence[Term]) -> Term | None:
    return next((term for term in items if term.gap), None)


def _minus_itself(term: Term) -> Term:
    """`term - term`."""
    if (math.isfinite(term.value) and _stays_finite(term)) or is_finite(term):
        return ZERO
    true = v.complex_value(term) if math.isnan(term.value) else v.decided(term)
    return Term("sum", (False, True), (term, term)) if true is None else v.as_term(true - true)


def _cancels(pairs: Sequence[tuple[Term, bool]]) -> bool:
    return len(pairs) > 1 and pairs[0][1] != pairs[1][1] and terms.same(pairs[0][0], pairs[1][0])


def total(items: Sequence[Term], subtracts: Sequence[bool]) -> Term:
    if gap := _gap_among(items):
        return gap
    if any(map(is_nan, items)):
        return NAN
    if _are_complex(items):
        real, imaginary = zip(*map(parts, items), strict=True)
        return _complex(terms.total(real, subtracts), terms.total(imaginary, subtracts))
    kept = [pair for pair in zip(items, subtracts, strict=True) if not pair[0].equals(0)]
    if not _cancels(kept):
        return terms.total(items, subtracts)
    return total(*zip((_minus_itself(kept[0][0]), False), *kept[2:], strict=True))


def product(items: Sequence[Term], divides: Sequence[bool]) -> Term:
    if gap := _gap_among(items):
        return gap
    if all(term.op == "number" for term in items):
        return terms.number(terms.computed(Term("product", divides), [t.value for t in items]))
    if any(map(is_nan, items)):
        return NAN
    if _are_complex(items):
        return reduce(_times, zip(items, divides, strict=True), ONE)
    pairs = [pair for pair in zip(items, divides, strict=True) if not pair[0].equals(1)]
    kept = [
        (term, flag)
        for term, flag in pairs
        if not (term.op == "number" and abs(term.value) == (math.inf if flag else 0))
    ]
    if len(kept) < len(pairs):
        return _minus_itself(product(*zip(*kept, strict=True)))
    if not _cancels(kept):
        return terms.product(items, divides)
    one = ONE + _minus_itself(kept[0][0]) + _minus_itself(1 / kept[0][0])
    return product(*zip((one, False), *kept[2:], strict=True))


def power(base: Term, exponent: Term) -> Term:
    if base.op == exponent.op == "number":
        return v.as_term(complex(complex_plane.power(*np.array([base.value, exponent.value]))))
    if _are_complex((base, exponent)) and holds(terms.compare(">", modulus(base), ZERO)):
        return _complex_power(base, exponent)
    return _gap_among((base, exponent)) or terms.power(base, exponent)


def _are_complex(items: Sequence[Term]) -> bool:
    """Whether some are, and all are finite. Otherwise `complex_value` gives MATLAB's result."""
    pieces = (x for term in items for x in (term.args if term.op == "complex" else [term]))
    return any(t.op == "complex" for t in items) and all(math.isfinite(x.value) for x in pieces)


def _complex(real: Term, imaginary: Term) -> Term:
    pieces = v.shareable(real), v.shareable(imaginary)
    return pieces[0] if imaginary.equals(0) else Term("complex", None, pieces)


def _times(first: Term, factor: tuple[Term, bool]) -> Term:
    (a, b), (c, d) = parts(first), parts(factor[0])
    if factor[1]:
        size = v.shareable(c * c + d * d)
        c, d = v.shareable(c / size), v.shareable(-d / size)
    return _complex(a * c - b * d, a * d + b * c)


def _complex_power(base: Term, exponent: Term) -> Term:
    if exponent.op == "number" and exponent.value in range(1, 9):
        return product([base] * int(exponent.value), [False] * int(exponent.value))
    (a, b), size = parts(base), v.shareable(modulus(base))
    angle = 2 * call("atan", b / (size + call("abs", a)))  # from the nearer half of the real line
    angle, half_turn = v.shareable(angle), math.pi * (2 * terms.compare(">=", b, ZERO) - 1)
    angle += terms.compare("<", a, ZERO) * (half_turn - 2 * angle)
    real, imaginary = parts(_times(_complex(call("log", size), angle), (exponent, False)))
    size = v.shareable(call("exp", real))
    return _complex(size * call("cos", imaginary), size * call("sin", imaginary))


def parts(term: Term) -> tuple[Term, Term]:
    """Real and imaginary."""
    term = term if term.op == "complex" else definite(term)
    if term.op == "complex":
        return term.args[0], term.args[1]
    if term.op == "number" or not math.isnan(term.value):
        return term, ZERO
    return term, total((term, term), (False, True))


def modulus(term: Term) -> Term:
    term = term if term.op == "complex" else definite(term)
    if term.op == "complex":
        return call("sqrt", term.args[0] ** 2 + term.args[1] ** 2)
    return call("abs", term)


def conjugate(term: Term) -> Term:
    """It needs no guard: what has turned complex is NaN, with either sign."""
    term = definite(term) if math.isnan(term.value) else term
    return Term("complex", None, (term.args[0], -term.args[1])) if term.op == "complex" else term


def compare(sign: str, a: Term, b: Term) -> Term:
    if gap := _gap_among((a, b)):
        return gap
    (a, a_imaginary), (b, b_imaginary) = (
        x.args if x.op == "complex" else (x, ZERO) for x in map(definite, (a, b))
    )
    if is_nan(a) or is_nan(b):
        return ONE if sign in ("~=", "!=") else ZERO
    if math.isinf(a.value) or math.isinf(b.value):
        a, b = (ZERO if is_finite(x) else x for x in (a, b))
    if sign[0] in "<>" or a_imaginary is b_imaginary:
        return terms.compare(sign, a, b)
    return terms.compare(sign, (a - b) ** 2 + (a_imaginary - b_imaginary) ** 2, ZERO)


def extreme(name: str, a: Term, b: Term) -> Term:
    """The `min` or `max` of two real terms that are `definite`."""
    loses = math.inf if name == "min" else -math.inf
    if is_nan(a) or (a.equals(loses) and not is_nan(b)):
        return b
    return a if is_nan(b) or b.equals(loses) else call(name, a, b)
