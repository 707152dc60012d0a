"""Gives every symbol of a model definition its node on a tape."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import sympy

from dsgesens.arrays import IndexTable
from dsgesens.dsge.solver.interpreter import ZERO
from dsgesens.dsge.solver.structure import Term
from dsgesens.dsge.solver.tape import Node, TapeBuilder, Translator
from dsgesens.readers.dynare.definition import ModelDefinition
from dsgesens.readers.grammar.symbols import meaning, parameter

Result = tuple[str, Hashable]  # the arguments of `Nodes.result`


def is_derived(definition: ModelDefinition, name: str) -> bool:
    return name in definition.assignments and not definition.assignments[name].is_Number


class Nodes:
    """The node of each expression, as it is meant outside the model block and inside it.

    With `from_code`, every `result` is an input.
    """

    def __init__(self, definition: ModelDefinition, from_code: bool = False) -> None:
        self.definition, self.tape = definition, TapeBuilder()
        free = [name for name in definition.parameters if not is_derived(definition, name)]
        self.inputs = {name: self.tape.input() for name in free}
        self.variables = definition.variables + definition.auxiliary
        self.offsets = {name: self.tape.input() for name in self.variables}
        self.results: dict[Result, Node] = {}
        self._from_code = from_code
        self.outside = Translator(self.tape, self._resolve_outside)
        self.inside = Translator(self.tape, self._resolve_inside)
        self.terms: dict[Node, Term] = {}
        self.steady_terms: dict[Node, str] = {}

    def result(self, field: str, key: Hashable) -> Node:
        """An entry of one of the definition's fields, or a parameter's value in the equations."""
        if (field, key) not in self.results:
            absent = parameter(str(key)) if field == "steady_parameters" else sympy.S.Zero
            expression = getattr(self.definition, field).get(key, absent)
            node = self.tape.input() if self._from_code else self.outside(expression)
            self.results[field, key] = node
        return self.results[field, key]

    def steady_state(self, name: str) -> Node:
        given = self.result("steady_state", name) if name in self.definition.steady_state else ZERO
        return self.tape.add(given, self.offsets.get(name, ZERO))

    def _resolve_outside(self, symbol: sympy.Symbol) -> Node | sympy.Expr:
        kind, name, _ = meaning(symbol)
        if kind == "local":
            return self.definition.locals[symbol]
        return self.inputs[name] if name in self.inputs else self.definition.assignments[name]

    def _resolve_inside(self, symbol: sympy.Symbol) -> Node | sympy.Expr:
        kind, name, lead = meaning(symbol)
        if kind == "local":
            return self.definition.locals[symbol]
        if kind == "parameter":
            return self.result("steady_parameters", name)
        if name in self.definition.deterministic:
            return self.steady_state(name)
        node = self.tape.unknown(self.steady_state(name))
        self.steady_terms[node] = name
        if kind == "timed":
            self.terms[node] = (name, lead)
        return node

    def static_entries(self, residuals: Sequence[Node]) -> IndexTable:
        column = {name: index for index, name in enumerate(self.variables)}
        entries: dict[tuple[int, int], Node] = {}
        one_term: dict[tuple[int, int], Node] = {}
        for row, residual in enumerate(residuals):
            for unknown, derivative in self.tape.gradient(residual).items():
                if self.steady_terms[unknown] in column:
                    key = (row, column[self.steady_terms[unknown]])
                    entries[key] = self.tape.add(entries.get(key, ZERO), derivative)
                    one_term[key] = derivative
        table = [(*key, node, one_term[key]) for key, node in entries.items()]
        return np.array(table, np.int64).reshape(-1, 4).T.copy()

    def linearised(self, residual: sympy.Expr, loglinear: bool) -> dict[Term, Node]:
        row = {}
        for unknown, derivative in self.tape.gradient(self.inside(residual)).items():
            if unknown in self.terms:
                name = self.terms[unknown][0]
                if loglinear and name in self.definition.variables:
                    derivative = self.tape.multiply(derivative, self.steady_state(name))
                row[self.terms[unknown]] = derivative
        return row

    def covariance(self, field: str, names: Sequence[str]) -> IndexTable:
        nodes = np.full((len(names), len(names)), ZERO, np.int64)
        for first, second in getattr(self.definition, field):
            if first in names and second in names:
                i, j = names.index(first), names.index(second)
                nodes[i, j] = nodes[j, i] = self.result(field, (first, second))
        return nodes

    def usage(self, results: Iterable[Node]) -> tuple[frozenset[str], dict[str, frozenset[str]]]:
        """The parameters behind the results, and the free ones behind each derived one of them."""
        needed = self.tape.ancestors(results)
        nodes = {name: self.outside(parameter(name)) for name in self.definition.parameters}
        used = frozenset(name for name, node in nodes.items() if node in needed)
        followers = {}
        for name in self.definition.parameters:
            if name in used and name not in self.inputs:
                behind = self.tape.ancestors([nodes[name]])
                followers[name] = frozenset(p for p, node in self.inputs.items() if node in behind)
        return used, followers
