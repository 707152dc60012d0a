"""A program with values for its parameters: solves it there, or with some of them changed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.dsge.solver.continuation import SteadyBranch
from dsgesens.dsge.solver.derivatives import Tangents, differentiate, pull_back
from dsgesens.dsge.solver.first_order import Point, solve
from dsgesens.dsge.solver.interpreter import evaluate
from dsgesens.dsge.solver.program import Program
from dsgesens.dsge.solver.steady_state import find_steady_state, is_steady_state
from dsgesens.errors import SolutionError
from dsgesens.numerics.differences import five_point_slope

SteadyStateFunction = Callable[[dict[str, float]], Mapping[str, float]]
_NO_NODES, _NO_VALUES = np.zeros(0, np.int64), np.zeros(0)


@dataclass(frozen=True)
class Evaluator:
    """Methods take the tape nodes of the parameters that change, and their values x, if any."""

    program: Program
    values: Vector  # the tape's constants and inputs
    # The user's steady state. It gives the offsets of some variables, and may set parameters.
    function: SteadyStateFunction | None = None
    # At the file's own values, for which initval was written. Its steady state is followed.
    origin: Evaluator | None = None

    @classmethod
    def at(
        cls, program: Program, free: Mapping[str, float], function: SteadyStateFunction | None
    ) -> Evaluator:
        values = program.tape.constants.copy()
        values[program.inputs] = [free.get(name, np.nan) for name in program.free]
        return cls(program, values, function)

    def nodes(self, names: Sequence[str]) -> Indices:
        return self.program.inputs[[self.program.free.index(name) for name in names]]

    def searching(self) -> Evaluator:
        """The same, but the file's steady state is only where a numerical search starts."""
        definition = replace(self.program.definition, steady_state_is_given=False)
        return replace(self, program=replace(self.program, definition=definition))

    def formulas_fail(self) -> bool:
        """Whether a given steady state is checked, and does not solve the model here."""
        definition, tape = self.program.definition, self.program.tape
        if not (definition.steady_state_is_given and definition.check_steady_state):
            return False
        try:
            values = self.inputs()
        except SolutionError:
            if self.function is not None:
                raise
            return False  # MATLAB code says that there is no steady state, so none is searched for
        evaluate(tape.code, values, tape.primal)
        return not is_steady_state(self.program, values)

    def parameters(self, values: Vector) -> dict[str, float]:
        """All the parameters, derived ones too, given the tape's inputs."""
        values = values.copy()
        evaluate(self.program.tape.code, values, self.program.tape.primal)
        names = self.program.definition.parameters
        return dict(zip(names, values[self.program.parameters].tolist(), strict=True))

    def inputs(self, nodes: Indices = _NO_NODES, x: Vector = _NO_VALUES) -> Vector:
        values = self.values.copy()
        values[nodes] = x
        self._run_code(values)
        if self.function is not None:
            definition = self.program.definition
            names = self.program.free + definition.variables + definition.auxiliary
            places = dict(zip(names, self.program.moving.tolist(), strict=False))
            for name, value in call_steady_state(self.function, self.parameters(values)).items():
                if name in places:
                    values[places[name]] = value
            self._run_code(values)  # with the parameters that the function has set
        return values

    def _run_code(self, values: Vector) -> None:
        if self.program.code:
            values[self.program.from_code] = self.program.code(values[self.program.inputs])

    def solve(self, nodes: Indices = _NO_NODES, x: Vector = _NO_VALUES) -> Point:
        values, origin, free = self.inputs(nodes, x), self.origin, self.program.inputs
        if origin and not np.array_equal(values[free], origin.values[free], equal_nan=True):
            offsets = origin.branch.follow(values) if origin.branch else None
            if offsets is not None:
                values[self.program.offsets] = offsets
        return solve(self.program, values)

    @cached_property
    def branch(self) -> SteadyBranch | None:
        """The branch through the steady state that a search finds at these values."""
        program = self.program
        if program.definition.linear or program.definition.steady_state_is_given:
            return None
        try:
            values = self.inputs()
            find_steady_state(program, values, None)
        except SolutionError:
            return None
        return SteadyBranch.through(program, values)

    def differentiate(self, point: Point, nodes: Indices, x: Vector, unit: float = 1.0) -> Tangents:
        """The point's derivatives along each of `nodes`, per `unit` of change."""
        return differentiate(point, unit * self._input_tangents(nodes, x))

    def gradient(
        self, point: Point, nodes: Indices, x: Vector, policy_adjoint: Matrix, adjoints: Vector
    ) -> Vector:
        pull_back(point, policy_adjoint, adjoints)
        program, free = self.program, point.values[self.program.inputs]
        if self.function is None and not program.code:
            return adjoints[nodes]
        code = program.code if self.function is None else None
        if code and not np.isin(nodes, program.inputs[code.rough(free)]).any():
            adjoints[program.inputs] += code.pull(free, adjoints[program.from_code])
            return adjoints[nodes]
        return adjoints[program.moving] @ self._input_tangents(nodes, x)

    def _input_tangents(self, nodes: Indices, x: Vector) -> Matrix:
        inputs = self.program.moving
        tangents = (inputs[:, None] == nodes).astype(np.float64)
        if self.function is not None:  # a black box
            for i, move in enumerate(np.diag(1e-4 * np.where(x == 0, 1e-2, np.abs(x)))):
                tangents[:, i] = five_point_slope(partial(self.inputs, nodes), x, move)[0][inputs]
        elif self.program.code:
            values, count = self.values.copy(), len(self.program.inputs)
            values[nodes] = x
            free = values[self.program.inputs]
            found = self.program.code.tangents(free, tangents[:count])
            tangents[len(inputs) - len(found) :] = found
        return tangents


def call_steady_state(function: SteadyStateFunction, known: dict[str, float]) -> dict[str, float]:
    try:
        with np.errstate(all="ignore"):
            return {name: float(value) for name, value in dict(function(known)).items()}
    except Exception as error:
        raise SolutionError(
            f"The steady-state function failed with {type(error).__name__}: {error}. It must take "
            "a dict of the parameters, and return a dict from names to numbers."
        ) from error
