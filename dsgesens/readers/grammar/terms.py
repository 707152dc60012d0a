"""Expressions while a file is being read: cheap to build, and carrying their value if it is known.

Constants are folded, and what Dynare's preprocessor drops is dropped (0*x, x - x, x/x, x^0, x^1),
since a dropped term cannot make a result undefined or give a variable a lead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsgesens.readers.grammar.symbols import ONE_ARGUMENT, SOLVING
from dsgesens.readers.grammar.tokens import Token


class Gap(NamedTuple):
    """Why a value is unknown, and the spot to blame."""

    token: Token
    reason: str


class Term:
    """`op` and `data` are one of:

    number; gap; parameter, steady, trend (a name); timed (a name and a lead); named (a label);
    sum and product (for each argument, whether it subtracts or divides); power;
    a key of `symbols.FUNCTIONS`; searched, held and converging, which mark a guard's kind;
    complex, of two parts, whose arithmetic is in `matlab.elements`.

    The operators are there so that NumPy's functions work on arrays of terms.
    """

    __slots__ = ("args", "data", "gap", "op", "value")

    def __init__(
        self, op: str, data: Any = None, args: Sequence[Term] = (), value: float = math.nan
    ) -> None:
        self.op = op
        self.data = data
        self.args = args
        self.value = value
        self.gap: Gap | None = data if op == "gap" else None
        for argument in args:
            self.gap = self.gap or argument.gap

    def equals(self, constant: float) -> bool:
        return self.op == "number" and self.value == constant

    def __add__(self, other: Term | complex) -> Term:
        return total((self, as_term(other)))

    def __radd__(self, other: complex) -> Term:
        return total((as_term(other), self))

    def __sub__(self, other: Term | complex) -> Term:
        return total((self, as_term(other)), (False, True))

    def __rsub__(self, other: complex) -> Term:
        return as_term(other) - self

    def __mul__(self, other: Term | complex) -> Term:
        return product((self, as_term(other)))

    def __rmul__(self, other: complex) -> Term:
        return product((as_term(other), self))

    def __truediv__(self, other: Term | complex) -> Term:
        return product((self, as_term(other)), (False, True))

    def __rtruediv__(self, other: complex) -> Term:
        return as_term(other) / self

    def __pow__(self, other: Term | complex) -> Term:
        return power(self, as_term(other))

    def __neg__(self) -> Term:
        return total((self,), (True,))


def as_term(value: Term | complex) -> Term:
    if isinstance(value, Term):
        return value
    return number(math.nan if value.imag else value.real)


def number(value: float) -> Term:
    return Term("number", value=float(value))


def unknown(token: Token, reason: str) -> Term:
    return Term("gap", Gap(token, reason))


def named(label: str, term: Term) -> Term:
    """A term that is shared, and that simplification does not look into."""
    return Term("named", label, (term,), term.value)


ZERO, ONE = number(0), number(1)
MARKS = ("searched", "held", "converging")


def _special(name: str) -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*arguments[::-1])

    return function


# These take arrays too.
NUMERIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ONE_ARGUMENT if "erf" not in name},
    **{name: np.vectorize(getattr(math, name), "d") for name in ("erf", "erfc")},
    **{name: _special(name) for name in ("gamma", "gammaln", "polygamma")},
    "norminv": _special("ndtri"),
    "min": np.minimum,
    "max": np.maximum,
    "less": np.less,
    "less_equal": np.less_equal,
    "equal": np.equal,
    "otherwise": lambda a, b: np.where(np.isfinite(a), a, b),
    "where": lambda a, b: np.where(a == 1, b, 0.0),
    "power": np.power,
    "divide": np.divide,
}


def _compute(op: str, *values: float) -> float:
    if any(value != value for value in values):
        return math.nan
    with np.errstate(all="ignore"):
        return float(NUMERIC[op](*values))


def computed(term: Term, values: Sequence[Any]) -> Any:
    """A sum, product, name or function at these values of its arguments, or arrays of them."""
    if term.op in ("named", *MARKS):
        return values[0]
    if term.op not in ("sum", "product"):
        return NUMERIC[term.op](*values)
    result = np.float64(term.op == "product")
    for value, inverts in zip(values, term.data, strict=True):
        if term.op == "sum":
            result = result - value if inverts else result + value
        else:
            result = result / value if inverts else result * value
    return result


def _folded(op: str, data: Any, args: Sequence[Term], value: float) -> Term:
    if all(argument.op == "number" for argument in args):
        return number(value)
    return Term(op, data, args, value)


def same(first: Term, second: Term) -> bool:
    """Whether two terms are written alike."""
    pending = [(first, second)]
    while pending:
        a, b = pending.pop()
        if a is b:
            continue
        if a.op != b.op or a.op in ("named", "gap") or a.data != b.data:
            return False
        if len(a.args) != len(b.args) or (a.op == "number" and a.value != b.value):
            return False
        pending += zip(a.args, b.args, strict=True)
    return True


def total(terms: Sequence[Term], subtracts: Sequence[bool] | None = None) -> Term:
    signs = subtracts or [False] * len(terms)
    kept = [(term, sign) for term, sign in zip(terms, signs, strict=True) if not term.equals(0)]
    if len(kept) > 1 and kept[0][1] != kept[1][1] and same(kept[0][0], kept[1][0]):
        kept = kept[2:]
    if not kept:
        return ZERO
    if len(kept) == 1 and not kept[0][1]:
        return kept[0][0]
    value = 0.0
    for term, sign in kept:
        value += -term.value if sign else term.value
    args, data = zip(*kept, strict=True)
    return _folded("sum", data, args, value)


def product(terms: Sequence[Term], divides: Sequence[bool] | None = None) -> Term:
    flags = divides or [False] * len(terms)
    kept = [(term, flag) for term, flag in zip(terms, flags, strict=True) if not term.equals(1)]
    zeros = [flag for term, flag in kept if term.equals(0)]
    if zeros and not any(zeros):
        return ZERO
    infinite = [flag for term, flag in kept if not term.args and math.isinf(term.value)]
    if infinite and all(infinite) and not zeros:
        return ZERO
    if not zeros and len(kept) > 1 and kept[0][1] != kept[1][1] and same(kept[0][0], kept[1][0]):
        kept = kept[2:]
    if not kept:
        return ONE
    if len(kept) == 1 and not kept[0][1]:
        return kept[0][0]
    value = 1.0
    for term, flag in kept:
        if not flag:
            value *= term.value
        else:
            value = value / term.value if term.value else _compute("divide", value, term.value)
    args, data = zip(*kept, strict=True)
    return _folded("product", data, args, value)


def power(base: Term, exponent: Term) -> Term:
    if exponent.equals(0) or base.equals(1):
        return ONE
    if exponent.equals(1):
        return base
    return call("power", base, exponent)


def call(op: str, *args: Term) -> Term:
    return _folded(op, None, args, _compute(op, *(argument.value for argument in args)))


def compare(operator: str, left: Term, right: Term) -> Term:
    if operator in (">", ">="):
        left, right = right, left
    if operator[0] in "<>":
        return call("less_equal" if operator.endswith("=") else "less", left, right)
    equal = call("equal", left, right)
    return equal if operator == "==" else 1 - equal


def _normal(name: str, x: Term, mean: Term = ZERO, sd: Term = ONE) -> Term:
    z = (x - mean) / sd
    if name == "normcdf":
        return 0.5 * call("erfc", z / -math.sqrt(2))
    kernel = call("exp", -0.5 * z**2)
    return product((kernel, sd, number(math.sqrt(2 * math.pi))), (False, True, True))


# Dynare's functions, with the numbers of arguments that each takes.
ARITIES: dict[str, tuple[int, ...]] = {
    **dict.fromkeys((*ONE_ARGUMENT, "ln", "log10"), (1,)),
    **dict.fromkeys(("min", "max"), (2,)),
    **dict.fromkeys(("normcdf", "normpdf"), (1, 3)),
}


def function(name: str, args: Sequence[Term]) -> Term:
    """A call of one of `ARITIES`."""
    if name.startswith("norm"):
        return _normal(name, *args)
    if name == "log10":
        return call("log", *args) / math.log(10)
    return call("log" if name == "ln" else name, *args)


def with_arguments(term: Term, args: Sequence[Term]) -> Term:
    if all(new is old for new, old in zip(args, term.args, strict=True)):
        return term
    if term.op == "named":
        return named(term.data, args[0])
    if term.op == "sum":
        return total(args, term.data)
    if term.op == "product":
        return product(args, term.data)
    if term.op in MARKS:
        return _folded(term.op, None, args, args[0].value)
    if term.op in (*SOLVING, "complex"):
        return Term(term.op, None, args, term.value)
    return power(*args) if term.op == "power" else call(term.op, *args)


def walk(roots: Iterable[Term], is_done: Callable[[Term], bool] | None = None) -> Iterator[Term]:
    """Each term once, after its arguments; without recursion, as names can chain without end."""
    seen: set[Term] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        term, ready = pending.pop()
        if ready:
            yield term
        elif term not in seen and not (is_done and is_done(term)):
            seen.add(term)
            pending.append((term, True))
            pending += [(argument, False) for argument in reversed(term.args)]


def containing(
    roots: Iterable[Term], test: Callable[[Term], bool], skip: Callable[[Term], bool] | None = None
) -> set[Term]:
    """The terms that pass the test, and those built on them. What `skip` accepts is left out."""
    found: set[Term] = set()
    for term in walk(roots, skip):
        if test(term) or not found.isdisjoint(term.args):
            found.add(term)
    return found


class Rewriter:
    """Applies a rule to every term, from the leaves up. What was shared stays shared."""

    def __init__(self, rule: Callable[[Term], Term], given: dict[Term, Term] | None = None) -> None:
        self._rule = rule
        self.done = given or {}

    def __call__(self, root: Term) -> Term:
        done = self.done
        for term in walk((root,), done.__contains__):
            rebuilt = with_arguments(term, [done[a] for a in term.args]) if term.args else term
            done[term] = self._rule(rebuilt)
        return done[root]
