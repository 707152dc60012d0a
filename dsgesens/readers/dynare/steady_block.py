"""The `steady_state_model` block, which may call MATLAB functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from dsgesens.readers.dynare.steady_code import SteadyRun
from dsgesens.readers.dynare.workspace import Workspace
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.formulas import Formulas
from dsgesens.readers.grammar.syntax import Node, parse_sides
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.grammar.tokens import Fault, Token
from dsgesens.readers.matlab import elements, indexing
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.runtime import MISFITS, gap_of
from dsgesens.readers.matlab.values import Unknown, Value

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

    def __init__(
        self,
        workspace: Workspace,
        before: Callable[[Token], Term],
        code: Callable[[], SteadyRun] | None,
    ) -> None:
        super().__init__(workspace.declared)
        self.assigned: dict[str, Term] = {}
        self.read_on_entry: dict[str, Token] = {}
        self._arrays: dict[str, Value] = {}  # temporary names for what a function returned
        self._before = before
        self._space = workspace
        self._code = code

    def run(self, lines: Sequence[Line]) -> SteadyBlock:
        for targets, formula in lines:
            if self._calls_matlab(formula):
                results = self._results(formula, len(targets))
            elif len(targets) > 1:
                raise Fault(targets[0], "Only a call of a MATLAB function can set several names.")
            else:
                results = [v.scalar(self.term(formula))]
            for target, value in zip(targets, results, strict=True):
                self._assign(target, v.term_of(formula.token, value))
                is_array = self.assigned.get(target.text, terms.ZERO).gap
                self._arrays[target.text] = value if is_array else None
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
        if self._calls_matlab(node):
            return v.term_of(token, self._results(node, 1)[0])
        if self.declared.kind(token.text) or token.text in self.assigned:
            raise Fault(token, f"'{token.text}' has no lead or lag here. Is a '*' missing?")
        if token.text == "real":
            return elements.parts(self.term(node.children[1]))[0]
        return super().call(node)

    def _calls_matlab(self, node: Node) -> bool:
        name = node.token.text
        if node.kind != "call" or self.declared.kind(name):
            return False
        if name in self.assigned:
            return self._arrays.get(name) is not None
        is_real = name == "real" and len(node.children) == 2
        return node.token.word not in terms.ARITIES and not is_real

    def _argument(self, node: Node) -> Value:
        if node.kind == "STRING":
            return v.text(node.token.unquoted)
        if self._calls_matlab(node):
            return self._results(node, 1)[0]
        array = self._arrays.get(node.token.text) if node.kind == "NAME" else None
        return v.scalar(self.term(node)) if array is None else array

    def _results(self, node: Node, count: int) -> list[Value]:
        token = node.token
        if self._code is None:
            return [terms.Gap(token, "a Python function gives the steady state.")] * count
        arguments = list(map(self._argument, node.children[1:]))
        if token.text not in self.assigned:
            return self._code().called(token, arguments, count)
        try:
            return [indexing.select(self._arrays[token.text], arguments)] * count
        except (Unknown, *MISFITS) as error:
            return [gap_of(token, error)] * count
