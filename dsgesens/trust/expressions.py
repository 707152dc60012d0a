"""Quantities and claims written as text. They are parsed by the model file's grammar, never run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from dsgesens.errors import DsgesensError, Place, suggestion
from dsgesens.language import terms
from dsgesens.language.formulas import Formulas
from dsgesens.language.syntax import Node, parse
from dsgesens.language.terms import Term
from dsgesens.language.tokens import DYNARE, Fault, Token
from dsgesens.origin import Origin

if TYPE_CHECKING:
    from dsgesens.dsge.solution import Solution

_LONGEST = 2000
_LAST_PERIOD = 10_000
_USES = {
    "irf": ("irf(VARIABLE, SHOCK, PERIOD)", (3,)),
    "variance_share": ("variance_share(VARIABLE, SHOCK) or with a third argument, HORIZON", (2, 3)),
    "sd": ("sd(VARIABLE)", (1,)),
    "autocorrelation": ("autocorrelation(VARIABLE)", (1,)),
    "steady_state": ("steady_state(VARIABLE)", (1,)),
}


@dataclass(frozen=True)
class Expression:
    """A function of all parameters' values. For a claim, the margin by which it holds."""

    text: str
    origin: Origin
    is_claim: bool = False

    def __call__(self, parameters: Mapping[str, float]) -> float:
        reader = _Reader(parameters, self.origin)
        with self._explaining():
            tree = self._tree()
            if not self.is_claim:
                return reader.term(tree).value
            left, right = (reader.term(side).value for side in tree.children)
        return left - right if tree.token.text.startswith(">") else right - left

    @property
    def holds_at_zero(self) -> bool:
        with self._explaining():
            return self._tree().token.text.endswith("=")

    def _tree(self) -> Node:
        if len(self.text) > _LONGEST:
            raise Fault(Token("", "", 0), f"It is longer than {_LONGEST:,} characters.")
        tokens = [
            Token(str(match.lastgroup), match.group(), match.start())
            for match in DYNARE.finditer(self.text)
            if match.lastgroup != "SKIP" or match.group().strip()  # "5%" starts no comment here
        ]
        if not tokens:
            raise Fault(Token("", "", 0), "It is empty.")
        relations = [t for t in tokens if t.type in ("COMPARISON", "EQUALITY", "ASSIGN")]
        if relations and not self.is_claim:
            raise Fault(relations[0], "A quantity is a number, not a comparison.")
        if self.is_claim and [token.type for token in relations] != ["COMPARISON"]:
            where = relations[-1] if relations else tokens[0]
            raise Fault(where, "A claim has exactly one of <, <=, > and >=, as in 'r_pi > 1'.")
        tree = parse(tokens, tokens[0])
        if self.is_claim and tree.kind != "binary":
            raise Fault(relations[0], "The comparison must not be part of a sum or a function.")
        return tree

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            role, token = "claim" if self.is_claim else "quantity", fault.token
            place = Place(role, 1, token.start + 1, len(token.text), self.text)
            raise DsgesensError(place.describe(fault.message)) from None


class _Reader(Formulas):
    def __init__(self, parameters: Mapping[str, float], origin: Origin) -> None:
        self.parameters, self.origin = parameters, origin

    @cached_property
    def solution(self) -> Solution:
        assert self.origin.model is not None
        own = self.origin.values
        changes = {n: v for n, v in self.parameters.items() if n in own and v != own[n]}
        model = self.origin.model.with_parameters(changes)
        return model._solved(model._calibration.solving())

    def name(self, token: Token) -> Term:
        value = self.parameters.get(token.text)
        if value is None:
            hint = suggestion(token.text, self.parameters)
            if self.origin.model is not None and token.text in self.origin.model.variables:
                hint = f" For this variable, use {', '.join(f'{name}()' for name in _USES)}."
            raise Fault(token, f"'{token.text}' is not a parameter.{hint}")
        return terms.number(float(value))

    def unknown_function(self, token: Token) -> Fault:
        hint = suggestion(token.text, [*_USES, *terms.ARITIES])
        return Fault(token, f"'{token.text}' is not a function.{hint}")

    def call(self, node: Node) -> Term:
        (callee, *arguments), token, model = node.children, node.token, self.origin.model
        if callee.kind != "NAME" or token.word not in _USES:
            return super().call(node)
        use, counts = _USES[token.word]
        if model is None:
            raise Fault(token, f"{token.word} needs a DSGE model, and this audit has none.")
        if len(arguments) not in counts:
            raise Fault(token, f"Write {use}.")
        variable = _member(arguments[0], model.variables, "variable")
        if len(arguments) == 1:
            if token.word == "steady_state":
                return terms.number(float(self.solution.steady_state[variable]))
            return terms.number(float(self.solution.moments().loc[variable, token.word]))
        shock = _member(arguments[1], model.shocks, "shock")
        if token.word == "irf":
            response = self.solution.irf(shock, _period(arguments[2], 0) + 1)
            return terms.number(float(response[variable].iloc[-1]))
        horizon = _period(arguments[2], 1) if arguments[2:] else None
        shares = self.solution.variance_decomposition(horizon)
        return terms.number(float(shares.loc[variable, shock]))


def _member(node: Node, known: list[str], kind: str) -> str:
    text = node.token.unquoted
    if node.kind not in ("NAME", "STRING") or text not in known:
        raise Fault(node.token, f"'{text}' is not a {kind}.{suggestion(text, known)}")
    return text


def _period(node: Node, least: int) -> int:
    text = node.token.text
    if node.kind != "NUMBER" or not text.isdigit() or not least <= int(text) <= _LAST_PERIOD:
        raise Fault(
            node.token, f"The period must be a whole number from {least} to {_LAST_PERIOD}."
        )
    return int(text)
