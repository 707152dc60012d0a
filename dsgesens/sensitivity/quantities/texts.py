"""Quantities and claims as text. It is parsed by the model file's grammar, and never run."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix
from dsgesens.dsge.quantities import TABLES
from dsgesens.errors import DsgesensError, Place, suggestion
from dsgesens.estimation.objective import Objective
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.formulas import Formulas
from dsgesens.readers.grammar.syntax import Node, parse
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.grammar.tokens import DYNARE, Fault, Token
from dsgesens.sensitivity.quantities.functions import FUNCTIONS, Arguments, Vocabulary
from dsgesens.sensitivity.quantities.quantity import Quantity, known_slopes, numbers_of

_LONGEST = 2000
_TOKENS = re.compile(rf"(?P<DATE>\d{{4}}[QqMmHhSsYyAa]\d*\b)|{DYNARE.pattern}", DYNARE.flags)
_STEP = 1e-6  # of a part's value, for the derivative of the arithmetic around it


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
            slopes = own.iloc[0] if len(own) else pd.Series()
            slopes, total = slopes.align(total, "inner")
            total += (slopes * self._slope(values, key)).where(slopes != 0, 0.0)
        return total.to_frame().T

    def errors(self, objective: Objective, normals: Matrix | None) -> Matrix | None:
        """To first order, which is exact for sums and differences."""
        found = {key: part.errors(objective, normals) for key, part in self.parts.items()}
        if all(each is None for each in found.values()):
            return None
        values = self._values(objective)
        terms = [self._slope(values, key) * own for key, own in found.items() if own is not None]
        return np.asarray(np.sum(terms, axis=0))

    @cached_property
    def periods_ahead(self) -> int:
        return max((part.periods_ahead for part in self.parts.values()), default=0)

    @property
    def unit(self) -> float | None:
        return next(filter(None, (part.unit for part in self.parts.values())), None)

    @property
    def is_of_parameters(self) -> bool:
        return all(part.is_of_parameters for part in self.parts.values())

    def _values(self, objective: Objective) -> dict[Hashable, float]:
        found = {key: numbers_of(part.at(objective))[0] for key, part in self.parts.items()}
        for key in (key for key, numbers in found.items() if len(numbers) != 1):
            raise DsgesensError(f"{key} is several numbers, so it cannot be part of a text.")
        return {key: numbers.item() for key, numbers in found.items()}

    def _slope(self, values: dict[Hashable, float], key: Hashable) -> float:
        """Of the arithmetic, in one part. A step at 0 must not be lost in a sum with the others."""
        size = abs(values[key])
        if self._combined(values | {key: values[key] * (1 + 1e-9)}) == self._combined(values):
            size = max(map(abs, values.values())) or 1.0
        low, high = values[key] - _STEP * size, values[key] + _STEP * size
        rise = self._combined(values | {key: high}) - self._combined(values | {key: low})
        return rise / (high - low)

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
        Token(str(match.lastgroup).replace("DATE", "STRING"), match.group(), match.start())
        for match in _TOKENS.finditer(text)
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
        self._names, self._model, self._periods = (
            vocabulary.names,
            vocabulary.model,
            vocabulary.periods,
        )
        self.parts: dict[Hashable, Quantity] = {}

    def name(self, token: Token) -> Term:
        if token.text not in self._names:
            hint = suggestion(token.text, [*self._names, *(TABLES if self._model else ())])
            if self._model is not None and token.text in self._model.variables:
                hint = " For this variable, use irf(), variance_share(), sd() or smoothed()."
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
            raise Fault(token, f"Write {token.word}({use}).")
        self.parts[token.start] = make(Arguments(arguments, self._model, self._periods))
        return terms.ONE


class _Arithmetic(Formulas):
    def __init__(self, values: Mapping[Hashable, float]) -> None:
        self._values = values

    def name(self, token: Token) -> Term:
        return terms.number(self._values[token.text])

    def other_function(self, token: Token, arguments: list[Node]) -> Term:
        return terms.number(self._values[token.start])
