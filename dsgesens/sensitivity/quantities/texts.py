"""Quantities and claims as text. It is parsed by the model file's grammar, and never run."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from operator import methodcaller

import numpy as np
import pandas as pd

from dsgesens.arrays import Indices
from dsgesens.dsge.model import Model
from dsgesens.dsge.quantities import TABLES, Responses, Shares
from dsgesens.dsge.solver.moments import Implied
from dsgesens.errors import DsgesensError, Place, suggestion
from dsgesens.estimation.objective import Objective
from dsgesens.numerics.dual import Dual
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.formulas import Formulas
from dsgesens.readers.grammar.syntax import Node, parse
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.grammar.tokens import DYNARE, Fault, Token
from dsgesens.sensitivity.quantities.quantity import OfSolution, Quantity, known_slopes, numbers_of

_LONGEST, _LAST_PERIOD = 2000, 10_000
_STEP = 1e-6  # of a part's value, for the derivative of the arithmetic around it


class _Arguments:
    """Those of one call in a text, each read as what it has to be."""

    def __init__(self, nodes: Sequence[Node], model: Model) -> None:
        self._nodes, self._model = nodes, model

    def variable(self, place: int) -> Indices:
        return _place_in(self._nodes[place], self._model.variables, "variable")

    def shock(self, place: int) -> Indices:
        return _place_in(self._nodes[place], self._model.shocks, "shock")

    def period(self, place: int, least: int) -> int | None:
        """None if it is left out."""
        if place >= len(self._nodes):
            return None
        node, text = self._nodes[place], self._nodes[place].token.text
        if node.kind != "NUMBER" or not text.isdigit() or not least <= int(text) <= _LAST_PERIOD:
            raise Fault(
                node.token, f"The period must be a whole number from {least} to {_LAST_PERIOD}."
            )
        return int(text)


def _place_in(node: Node, known: list[str], kind: str) -> Indices:
    text = node.token.unquoted
    if node.kind not in ("NAME", "STRING") or text not in known:
        raise Fault(node.token, f"'{text}' is not a {kind}.{suggestion(text, known)}")
    return np.array([known.index(text)])


def _one(measure: Callable[[Implied], Dual]) -> Quantity:
    return OfSolution(measure, pd.RangeIndex(1))


def _irf(given: _Arguments) -> Quantity:
    places = given.variable(0), given.shock(1)
    return _one(Responses(np.array([given.period(2, 0)]), *places, None))


def _variance_share(given: _Arguments) -> Quantity:
    return _one(Shares(given.variable(0), given.shock(1), given.period(2, 1)))


def _of_variable(method: str, given: _Arguments) -> Quantity:
    return _one(methodcaller(method, given.variable(0)))


# By name: how it is written, how many arguments it may have, and what makes a quantity of them.
FUNCTIONS: dict[str, tuple[str, tuple[int, ...], Callable[[_Arguments], Quantity]]] = {
    "irf": ("irf(VARIABLE, SHOCK, PERIOD)", (3,), _irf),
    "variance_share": (
        "variance_share(VARIABLE, SHOCK) or with a third argument, HORIZON",
        (2, 3),
        _variance_share,
    ),
    "sd": ("sd(VARIABLE)", (1,), partial(_of_variable, "deviations")),
    "autocorrelation": ("autocorrelation(VARIABLE)", (1,), partial(_of_variable, "persistence")),
    "steady_state": ("steady_state(VARIABLE)", (1,), partial(_of_variable, "levels")),
}


@dataclass(frozen=True)
class Vocabulary:
    """What a text may speak of."""

    names: Mapping[str, Quantity]  # the parameters, and any quantities that the user has named
    model: Model | None


@dataclass(frozen=True)
class Text(Quantity):
    """Arithmetic on other quantities, its parts. Of a claim, it is the margin."""

    label: str = field()
    tree: Node
    parts: Mapping[Hashable, Quantity]  # by name, or by the place of their call
    is_claim: bool

    @classmethod
    def of(cls, text: str, vocabulary: Vocabulary, is_claim: bool = False) -> Text:
        reader = _Reader(vocabulary)
        with _explaining(text, is_claim):
            tree = _parsed(text, is_claim)
            reader.term(tree)
        return cls(" ".join(text.split()), tree, reader.parts, is_claim)

    def at(self, objective: Objective) -> float:
        return self._combined(self._values(objective))

    def jacobian(self, objective: Objective, names: Sequence[str]) -> pd.DataFrame:
        """By the chain rule, from those of its parts."""
        values, total = self._values(objective), pd.Series(0.0, names)
        for key, part in self.parts.items():
            own = known_slopes(part, objective, names)
            step = _STEP * (abs(values[key]) or _STEP)
            low, high = values[key] - step, values[key] + step
            rise = self._combined(values | {key: high}) - self._combined(values | {key: low})
            slopes = own.iloc[0] if len(own) else pd.Series()
            slopes, total = slopes.align(total, "inner")
            total += (slopes * (rise / (high - low))).where(slopes != 0, 0.0)
        return total.to_frame().T

    @property
    def is_of_parameters(self) -> bool:
        return all(part.is_of_parameters for part in self.parts.values())

    def _values(self, objective: Objective) -> dict[Hashable, float]:
        found = {key: numbers_of(part.at(objective))[0] for key, part in self.parts.items()}
        for key in (key for key, numbers in found.items() if len(numbers) != 1):
            raise DsgesensError(f"{key} is several numbers, so it cannot be part of a text.")
        return {key: numbers.item() for key, numbers in found.items()}

    def _combined(self, values: Mapping[Hashable, float]) -> float:
        arithmetic = _Arithmetic(values)
        if not self.is_claim:
            return arithmetic.term(self.tree).value
        left, right = (arithmetic.term(side).value for side in self.tree.children)
        return left - right if self.tree.token.text.startswith(">") else right - left


def _parsed(text: str, is_claim: bool) -> Node:
    if len(text) > _LONGEST:
        raise Fault(Token("", "", 0), f"It is longer than {_LONGEST:,} characters.")
    tokens = [
        Token(str(match.lastgroup), match.group(), match.start())
        for match in DYNARE.finditer(text)
        if match.lastgroup != "SKIP" or match.group().strip()  # "5%" starts no comment here
    ]
    if not tokens:
        raise Fault(Token("", "", 0), "It is empty.")
    relations = [t for t in tokens if t.type in ("COMPARISON", "EQUALITY", "ASSIGN")]
    if relations and not is_claim:
        raise Fault(relations[0], "A quantity is a number, not a comparison.")
    if is_claim and [token.type for token in relations] != ["COMPARISON"]:
        where = relations[-1] if relations else tokens[0]
        raise Fault(where, "A claim has exactly one of <, <=, > and >=, as in 'r_pi > 1'.")
    tree = parse(tokens, tokens[0])
    if is_claim and tree.kind != "binary":
        raise Fault(relations[0], "The comparison must not be part of a sum or a function.")
    return tree


@contextmanager
def _explaining(text: str, is_claim: bool) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        role, token = "claim" if is_claim else "quantity", fault.token
        place = Place(role, 1, token.start + 1, len(token.text), text)
        raise DsgesensError(place.describe(fault.message)) from None


class _Reader(Formulas):
    """Checks a text, and gathers its parts."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._names, self._model = vocabulary.names, vocabulary.model
        self.parts: dict[Hashable, Quantity] = {}

    def name(self, token: Token) -> Term:
        if token.text not in self._names:
            hint = suggestion(token.text, [*self._names, *(TABLES if self._model else ())])
            if self._model is not None and token.text in self._model.variables:
                hint = f" For this variable, use {', '.join(f'{name}()' for name in FUNCTIONS)}."
            raise Fault(token, f"'{token.text}' is not a parameter.{hint}")
        self.parts[token.text] = self._names[token.text]
        return terms.ONE

    def other_function(self, token: Token, arguments: list[Node]) -> Term:
        if token.word not in FUNCTIONS:
            hint = suggestion(token.text, [*FUNCTIONS, *terms.ARITIES])
            raise Fault(token, f"'{token.text}' is not a function.{hint}")
        use, counts, make = FUNCTIONS[token.word]
        if self._model is None:
            raise Fault(token, f"{token.word} needs a DSGE model, and this audit has none.")
        if len(arguments) not in counts:
            raise Fault(token, f"Write {use}.")
        self.parts[token.start] = make(_Arguments(arguments, self._model))
        return terms.ONE


class _Arithmetic(Formulas):
    def __init__(self, values: Mapping[Hashable, float]) -> None:
        self._values = values

    def name(self, token: Token) -> Term:
        return terms.number(self._values[token.text])

    def other_function(self, token: Token, arguments: list[Node]) -> Term:
        return terms.number(self._values[token.start])
