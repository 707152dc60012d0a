"""The `steady_state_model` block."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from dsgesens.language import terms
from dsgesens.language.declarations import Declarations
from dsgesens.language.formulas import Formulas
from dsgesens.language.syntax import Node, parse_sides
from dsgesens.language.terms import Term
from dsgesens.language.tokens import Fault, Token


class SteadyBlock(Formulas):
    """One pass through the block. `before` gives what a declared name holds on entry."""

    def __init__(
        self, declared: Declarations, before: Callable[[Token], Term], pinned: Mapping[str, float]
    ) -> None:
        super().__init__(declared)
        self.assigned: dict[str, Term] = {}
        self.read_on_entry: dict[str, Token] = {}
        self._before = before
        self._pinned = pinned

    def run(self, rows: Sequence[Sequence[Token]]) -> SteadyBlock:
        for row in rows:
            left, right = parse_sides(row, row[0])
            if right is None or left.kind not in ("NAME", "array"):
                raise Fault(row[0], "Syntax error: each line here is written 'name = value;'.")
            value = self.term(right)
            targets = (
                [left] if left.kind == "NAME" else [t for r in left.children for t in r.children]
            )
            if len(targets) > 1 and value.gap is None:
                raise Fault(row[0], "Only a call of a MATLAB function can set several names.")
            for target in targets:
                self._assign(target.token, value)
        return self

    def _assign(self, token: Token, value: Term) -> None:
        name, kind = token.text, self.declared.kind(token.text)
        if kind not in (None, "var", "parameters"):
            self.declared.require(token, "var", "parameters")
        if name in self._pinned and kind == "parameters":
            return
        if name in self._pinned and kind is None:
            value = terms.number(self._pinned[name])
        self.assigned[name] = terms.named(name, value)

    def name(self, token: Token) -> Term:
        if token.text in self.assigned:
            return self.assigned[token.text]
        if self.declared.kind(token.text):
            self.read_on_entry.setdefault(token.text, token)
            return self._before(token)
        if token.word in ("inf", "nan"):
            return terms.number(float(token.word))
        if token.text == "pi":
            return terms.number(math.pi)
        raise self.undeclared(token, self.assigned)

    def call(self, node: Node) -> Term:
        token = node.token
        if self.declared.kind(token.text) or token.text in self.assigned:
            raise Fault(token, f"'{token.text}' has no lead or lag here. Is a '*' missing?")
        if token.word in terms.ARITIES:
            return super().call(node)
        if token.text == "real" and len(node.children) == 2:
            return self.term(node.children[1])
        return terms.unknown(token, f"'{token.text}' is a MATLAB function, and is never run.")
