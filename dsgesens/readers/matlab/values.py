"""MATLAB's values, and the decisions that are taken on them.

An array has two dimensions. Its elements are floats, complex numbers, booleans or characters, or
terms if it depends on parameters: then it is "traced". A single struct is a dict. A `Gap` stands
for a value that cannot be worked out, which is an error only if the model turns out to need it.

A traced NaN may stand for a complex number: see `complex_value`.

What does not fit raises ValueError, and the result is then a `Gap`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsgesens.readers.files import MAX_CELLS
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Gap, Term
from dsgesens.readers.grammar.tokens import MAX_MATLAB_ITEMS, Token
from dsgesens.readers.matlab import complex_plane

Value = Any
Array = NDArray[Any]
EMPTY = np.empty((0, 0))


class Cell(np.ndarray):
    """Of any values."""


class NameList(Cell):
    """As `M_.param_names`, which is a cell in later Dynare and rows of characters in earlier."""


class Structs(np.ndarray):
    """Of dicts, but never exactly one."""


class Flags(np.ndarray):
    """Logical and traced."""


class PartStruct(dict[str, Value]):
    """A struct that may have more fields. Without a `gap`, those are Dynare's own."""

    def __init__(self, fields: dict[str, Value], gap: Gap | None = None) -> None:
        super().__init__(fields)
        self.gap = gap


class Numeral(NamedTuple):
    """A traced number as it was printed."""

    words: str
    term: Term
    digits: int  # the significant ones that its format shows


class Printed(NamedTuple):
    """Text with traced numbers in it, which `eval` reads back as terms."""

    parts: list[str | Numeral]

    def __str__(self) -> str:
        return "".join(part if isinstance(part, str) else part.words for part in self.parts)


class Unknown(Exception):
    def __init__(self, token: Token, reason: str) -> None:
        super().__init__(reason)
        self.gap = Gap(token, reason)


class Misfit(ValueError):
    """With a cause that is worth telling."""


class Failure(Misfit):
    """MATLAB too would certainly raise an error, so an enclosing `try` goes to its `catch`."""


def known(*values: Value) -> None:
    for value in values:
        if type(value) is Gap:
            raise Unknown(*value)


class _Guards(list[Term]):
    def __init__(self) -> None:
        self.complex_value: dict[Term, complex | None] = {}  # what these guards vouch for


_GUARDS: ContextVar[_Guards | None] = ContextVar("guards", default=None)


@contextmanager
def guarded(*, passed_on: bool = False) -> Iterator[list[Term]]:
    """Collects the terms whose values decided something. While they keep them, a trace holds."""
    guards = _Guards()
    mark = _GUARDS.set(guards)
    try:
        yield guards
    finally:
        _GUARDS.reset(mark)
        if passed_on and (outer := _GUARDS.get()) is not None:
            outer += guards


def decided(term: Term) -> float:
    """The term's value, on which what follows now depends in a way that no formula shows."""
    if term.gap:
        raise Unknown(*term.gap)
    if term.op != "number" and (guards := _GUARDS.get()) is not None:
        guards.append(term)
    return term.value


def searched(term: Term) -> None:
    """Where this term has another value, the code must run again. Its formulas' slopes hold."""
    decided(Term("searched", None, (term,), term.value) if term.op != "number" else term)


def held(term: Term, *, is_rounded: bool = False) -> float:
    """The term's value, which stays as it is during a search or an audit.

    The model file is read again if the user gives a parameter behind it another value.
    """
    return decided(Term("held", is_rounded, (term,), term.value) if term.op != "number" else term)


def complex_value(root: Term) -> complex | None:
    """What MATLAB has where a term is NaN: NaN too, or what complex arithmetic gives.

    It is decided by the last real values on the way. None if a name in it has no value.
    """
    guards = _GUARDS.get()
    found = {} if guards is None else guards.complex_value
    for term in terms.walk((root,), lambda t: t in found or not math.isnan(t.value)):
        is_name = term.op == "item" or not (term.args or term.op == "number")
        if is_name or any(found.get(argument, 0) is None for argument in term.args):
            found[term] = None
        else:
            arguments: Any = [found[x] if x in found else decided(x) for x in term.args]
            with np.errstate(all="ignore"):
                found[term] = complex_plane.computed(term, arguments)
    return found[root]


def level(term: Term) -> complex:
    """As `decided`, but complex where MATLAB's value is."""
    true = complex_value(term) if math.isnan(term.value) and not term.gap else None
    return decided(term) if true is None else true


def as_term(value: Term | complex) -> Term:
    if isinstance(value, Term):
        return value
    if value.imag:
        return Term("complex", None, (terms.number(value.real), terms.number(value.imag)))
    return terms.number(value.real)


def narrowed(term: Term) -> Term:
    """As in MATLAB, a complex number is real if its imaginary part is 0."""
    is_real = term.op == "complex" and decided(terms.compare("==", term.args[1], terms.ZERO)) == 1
    return term.args[0] if is_real else term


def is_complex(array: Array) -> bool:
    return array.dtype.kind == "c" or (
        array.dtype.kind == "O" and any(term.op == "complex" for term in array.flat)
    )


def is_traced(value: Value) -> bool:
    return type(value) in (np.ndarray, Flags) and value.dtype.kind == "O"


def is_text(value: Value) -> bool:
    return type(value) is np.ndarray and value.dtype.kind == "U"


def is_logical(value: Value) -> bool:
    return type(value) is Flags or (type(value) is np.ndarray and value.dtype.kind == "b")


def check_size(*shape: float, traced: bool = False) -> None:
    limit = MAX_MATLAB_ITEMS if traced else MAX_CELLS
    if not math.prod(max(size, 1) for size in shape) <= limit:
        raise Misfit(f"the result is over the limit of {limit:,} numbers")


def scalar(value: Term | complex | np.generic) -> Array:
    if isinstance(value, Term):
        return np.array([[value.value if value.op == "number" else value]])
    array = np.array([[value]])
    return array.astype(float) if array.dtype.kind in "iu" else array


def row(values: Iterable[float]) -> Array:
    return np.array([list(values)], float)


def text(string: str) -> Array:
    check_size(len(string))
    return np.array(list(string), "U1").reshape(int(bool(string)), len(string))


def text_rows(strings: Sequence[str]) -> Array:
    width = max(map(len, strings), default=0)
    check_size(len(strings), width)
    return text("".join(string.ljust(width) for string in strings)).reshape(len(strings), width)


def container(members: Sequence[Value], kind: type = Cell) -> Array:
    """A column."""
    result = np.empty((len(members), 1), object)
    for index, member in enumerate(members):
        result[index, 0] = member
    return result.view(kind)


def as_array(value: Value) -> Array:
    """So that a struct or a function handle has a size, and can be indexed."""
    known(value)
    if isinstance(value, np.ndarray):
        return value
    return container([value], Structs if isinstance(value, dict) else Cell)


def members(array: Array) -> list[Value]:
    return list(array.ravel(order="F").tolist())


def numeric(value: Value) -> Array:
    """Floats, complex numbers or terms."""
    known(value)
    if type(value) not in (np.ndarray, Flags):
        raise Misfit("numbers are needed here")
    if value.dtype.kind == "U":
        return np.ascontiguousarray(value).view(np.uint32).astype(float)
    return value.astype(float) if value.dtype.kind == "b" else np.asarray(value)


def each(function: Callable[..., Any], *arrays: Array) -> Array:
    """Element by element, on terms."""
    if all(array.shape == (1, 1) for array in arrays):
        return np.array([[function(*(as_term(array.item()) for array in arrays))]], object)
    check_size(*np.broadcast_shapes(*(array.shape for array in arrays)), traced=True)
    return np.frompyfunc(lambda *x: function(*map(as_term, x)), len(arrays), 1)(*arrays)


def shareable(term: Term, label: str = "item") -> Term:
    """With a name, so that using it twice does not double an expression."""
    return terms.named(label, term) if term.args and term.op not in ("named", "complex") else term


def traced(value: Value) -> Array:
    return each(shareable, numeric(value))


def shared(value: Value) -> Value:
    """Any value, fit to be stored and used many times."""
    return traced(value).view(type(value)) if is_traced(value) else value


def simplest(array: Array) -> Array:
    """In the plainest type that holds it."""
    if array.dtype.kind == "c":
        return array if array.imag.any() else array.real.copy()
    if not is_traced(array):
        return array.astype(float) if array.dtype.kind in "iu" else array
    if not all(map(_is_constant, array.flat)):
        return each(lambda term: term, np.asarray(array)).view(type(array))
    return numbers(array).astype(bool) if type(array) is Flags else numbers(array)


def _is_constant(member: Term | complex) -> bool:
    if not isinstance(member, Term):
        return True
    return all(x.op == "number" for x in (member.args if member.op == "complex" else [member]))


def numbers(value: Value) -> Array:
    array = numeric(value)
    return simplest(each(level, array).astype(complex)) if array.dtype.kind == "O" else array


def number(value: Value) -> float:
    array = numbers(value)
    if array.size != 1 or array.dtype.kind == "c":
        raise Misfit("a single real number is needed here")
    return float(array.item())


def term_of(token: Token, value: Value) -> Term:
    """For a place that needs one number. The term may say why there is none."""
    if type(value) is Gap:
        return Term("gap", value)
    if type(value) in (np.ndarray, Flags) and value.size == 1 and not is_text(value):
        return narrowed(as_term(value.item()))
    return terms.unknown(token, "this is not a single number.")


def count(value: Value) -> int:
    if not (found := number(value)).is_integer():
        raise Misfit(f"{found:g} is not a whole number")
    return int(found)


def _is_not_zero(term: Term) -> Term:
    return term if math.isnan(term.value) else terms.compare("!=", term, terms.ZERO)


def truths(value: Value) -> Array:
    array = numeric(value)
    if array.dtype.kind == "O" and type(value) is not Flags:
        array = each(_is_not_zero, array)
    array = numbers(array)
    if np.isnan(array).any():
        raise Misfit("this condition is not a number")
    return np.asarray(array != 0)


def unprinted(value: Value) -> Value:
    if type(value) is not Printed:
        return value
    for part in value.parts:
        if isinstance(part, Numeral):
            decided(part.term)
    return text(str(value))


def string(value: Value) -> str:
    value = unprinted(value)
    known(value)
    if not (is_text(value) and len(value) <= 1) and getattr(value, "size", 1) != 0:
        raise Misfit("a line of text is needed here")
    return "".join(value.ravel().tolist())


def strings(value: Value) -> list[str]:
    """The members of a cell, or the rows of a matrix of characters without their padding."""
    if isinstance(value, Cell):
        return list(map(string, members(value)))
    if is_text(value) and len(value) > 1:
        return ["".join(line).rstrip(" ") for line in value.tolist()]
    return [string(value)]
