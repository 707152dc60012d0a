"""The `steady_state_model` block."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.formulas import Formulas
from dsgesens.readers.grammar.syntax import Node, parse_sides
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.grammar.tokens import Fault, Token
from dsgesens.readers.matlab.workspace import Workspace

Line = tuple[list[Token], Node]


def parse_line(row: Sequence[Token]) -> Line:
    """`name = formula`, or `[name, name] = formula`."""
    left, right = parse_sides(row, row[0])
    targets = left.children[0].children if left.kind == "array" and left.children else [left]
    if right is None or any(target.kind != "NAME" for target in targets):
        raise Fault(row[0], "Syntax error: each line here is written 'name = value;'.")
    return [target.token for target in targets], right


class SteadyBlock(Formulas):
    """One pass through the block. `before` gives what a declared name holds on entry."""

    def __init__(self, workspace: Workspace, before: Callable[[Token], Term]) -> None:
        super().__init__(workspace.declared)
        self.assigned: dict[str, Term] = {}
        self.read_on_entry: dict[str, Token] = {}
        self._before = before
        self._space = workspace

    def run(self, lines: Sequence[Line]) -> SteadyBlock:
        for targets, formula in lines:
            value = self.term(formula)
            if len(targets) > 1 and value.gap is None:
                raise Fault(targets[0], "Only a call of a MATLAB function can set several names.")
            for target in targets:
                self._assign(target, value)
        return self

    def _assign(self, token: Token, value: Term) -> None:
        name, kind = token.text, self.declared.kind(token.text)
        if kind not in (None, "var", "parameters"):
            self.declared.require(token, "var", "parameters")
        if name in self._space.pinned and kind == "parameters":
            return
        if name in self._space.pinned and kind is None:
            self._space.helpers_used.add(name)
            value = terms.number(self._space.pinned[name])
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
