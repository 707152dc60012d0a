"""Lowers a model definition to one tape, and records which nodes hold what."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from dsgesens.arrays import IndexTable, Indices
from dsgesens.dsge.solver.interpreter import ZERO, Operation
from dsgesens.dsge.solver.structure import Structure, Term, reduce_to_first_order
from dsgesens.dsge.solver.tape import Node, Tape, TapeBuilder, Translator
from dsgesens.readers.dynare.definition import ModelDefinition
from dsgesens.readers.grammar.symbols import meaning, parameter


@dataclass(frozen=True)
class Program:
    """Everything that depends on the parameters, as nodes of `tape`.

    The inputs are the free parameters and the offsets. The steady state is the file's formula or
    initial guess plus the offsets, which a numerical search sets.
    """

    definition: ModelDefinition
    loglinear: bool
    tape: Tape
    free: tuple[str, ...]
    inputs: Indices  # one for each of `free`
    offsets: Indices  # one for each variable, auxiliary ones included
    parameters: Indices  # for each of `definition.parameters`, its value in the equations
    used: frozenset[str]  # the parameters that any result depends on
    followers: Mapping[str, frozenset[str]]  # derived parameter in use -> the free ones behind it

    steady_state: Indices
    residuals: Indices  # of the static equations
    static_entries: IndexTable  # their Jacobian: (rows, columns, nodes)
    static_stop: int  # the nodes above all lie before this one

    structure: Structure
    observed: Indices
    shock_covariance: IndexTable
    measurement_covariance: IndexTable
    correlated: bool  # whether either has entries off its diagonal
    means: Indices  # of the observables
    trends: Indices


def is_derived(definition: ModelDefinition, name: str) -> bool:
    return name in definition.assignments and not definition.assignments[name].is_Number


class _Lowering:
    """Gives every symbol its node, outside the model block and inside it."""

    def __init__(self, definition: ModelDefinition) -> None:
        self.definition, self.tape = definition, TapeBuilder()
        free = [name for name in definition.parameters if not is_derived(definition, name)]
        self.inputs = {name: self.tape.input() for name in free}
        self.variables = definition.variables + definition.auxiliary
        self.offsets = {name: self.tape.input() for name in self.variables}
        self.outside = Translator(self.tape, self._resolve_outside)
        self.inside = Translator(self.tape, self._resolve_inside)
        self.terms: dict[Node, Term] = {}
        self.steady_terms: dict[Node, str] = {}

    def steady_state(self, name: str) -> Node:
        given = self.outside(self.definition.steady_state.get(name, sympy.S.Zero))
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
            return self.outside(self.definition.steady_parameters.get(name, symbol))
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
        for row, residual in enumerate(residuals):
            for unknown, derivative in self.tape.gradient(residual).items():
                if self.steady_terms[unknown] in column:
                    key = (row, column[self.steady_terms[unknown]])
                    entries[key] = self.tape.add(entries.get(key, ZERO), derivative)
        table = [(*key, node) for key, node in entries.items()]
        return np.array(table, np.int64).reshape(-1, 3).T.copy()

    def linearised(self, residual: sympy.Expr, loglinear: bool) -> dict[Term, Node]:
        row = {}
        for unknown, derivative in self.tape.gradient(self.inside(residual)).items():
            if unknown in self.terms:
                name = self.terms[unknown][0]
                if loglinear and name in self.definition.variables:
                    derivative = self.tape.multiply(derivative, self.steady_state(name))
                row[self.terms[unknown]] = derivative
        return row

    def covariance(
        self, entries: Mapping[tuple[str, str], sympy.Expr], names: Sequence[str]
    ) -> IndexTable:
        nodes = np.full((len(names), len(names)), ZERO, np.int64)
        for (first, second), expression in entries.items():
            if first in names and second in names:
                i, j = names.index(first), names.index(second)
                nodes[i, j] = nodes[j, i] = self.outside(expression)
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


def _indices(nodes: Iterable[int]) -> Indices:
    return np.array(list(nodes), np.int64)


def lower(definition: ModelDefinition, loglinear: bool = False) -> Program:
    """With `loglinear`, the variables are log deviations and the observables are logs."""
    lowering = _Lowering(definition)
    tape, observables = lowering.tape, definition.observables
    steady_state = [lowering.steady_state(name) for name in lowering.variables]
    residuals = [lowering.inside(equation.residual) for equation in definition.static_equations]
    static_entries = lowering.static_entries(residuals)
    static_stop = len(tape)

    equations = [lowering.linearised(e.residual, loglinear) for e in definition.equations]
    structure = reduce_to_first_order(tape, equations, lowering.variables, definition.shocks)
    shocks = lowering.covariance(definition.shock_covariance, definition.shocks)
    errors = lowering.covariance(definition.measurement_covariance, observables)
    means = [lowering.steady_state(name) for name in observables]
    if loglinear:
        means = [tape.apply(Operation.log, node) for node in means]
    trends = [lowering.outside(definition.trends.get(name, sympy.S.Zero)) for name in observables]
    parameters = [lowering.inside(parameter(name)) for name in definition.parameters]
    results = [*steady_state, *residuals, *structure.nodes, *shocks.flat, *errors.flat, *trends]
    used, followers = lowering.usage(int(node) for node in results)
    return Program(
        definition=definition,
        loglinear=loglinear,
        tape=tape.finish(),
        free=tuple(lowering.inputs),
        inputs=_indices(lowering.inputs.values()),
        offsets=_indices(lowering.offsets.values()),
        parameters=_indices(parameters),
        used=used,
        followers=followers,
        steady_state=_indices(steady_state),
        residuals=_indices(residuals),
        static_entries=static_entries,
        static_stop=static_stop,
        structure=structure,
        observed=_indices(definition.variables.index(name) for name in observables),
        shock_covariance=shocks,
        measurement_covariance=errors,
        correlated=bool(np.triu(shocks, 1).any() or np.triu(errors, 1).any()),
        means=_indices(means),
        trends=_indices(trends),
    )
