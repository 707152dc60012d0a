"""What MATLAB code that branches or solves gives the model, on tapes of its own.

Each tape is one trace of the code. It serves wherever its guards hold, and where none does, the
code is run again. The model's own tape takes the results as inputs, so it never changes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.dsge.solver.interpreter import evaluate, pull_adjoints, push_tangents
from dsgesens.dsge.solver.lowering import Nodes, Result, is_derived
from dsgesens.errors import ModelError, SolutionError
from dsgesens.numerics.differences import five_point_slope
from dsgesens.readers.dynare.definition import ModelDefinition
from dsgesens.readers.grammar.symbols import parameter

_KEPT_TRACES = 128  # a loop to convergence has one for each number of rounds
_KEPT_POINTS = 12  # of those that hold at one point alone, as a minimiser's does
_STEP = 1e-4  # relative, for differences


class _Reading:
    """One run of the model file's own lines, and what its free parameters are in terms of x."""

    def __init__(
        self, definition: ModelDefinition, names: Sequence[str], x: Vector, moved: Mask | None
    ) -> None:
        """`moved` says which of x it was read with. The others may have come out differently."""
        self.definition, self.moved = definition, moved
        own = _numbers(definition)
        self.places = np.array([i for i, name in enumerate(names) if name in own], np.int64)
        self.sources = np.array([list(own).index(names[i]) for i in self.places], np.int64)
        self.lost = np.array([name not in own for name in names], np.bool_)  # derived here
        self._shifts = np.array(list(own.values()), float)
        shifts = np.nan_to_num(self._shifts[self.sources] - x[self.places])
        self._shifts[self.sources] = 0.0 if moved is None else shifts * ~moved[self.places]

    def inputs(self, x: Vector) -> Vector:
        inputs = self._shifts.copy()
        inputs[self.sources] += x[self.places]
        return inputs


def _numbers(definition: ModelDefinition) -> dict[str, float]:
    """The free parameters' values in the file."""
    free = (name for name in definition.parameters if not is_derived(definition, name))
    return {name: float(definition.assignments.get(name, math.nan)) for name in free}


class _Branch:
    """One trace. Its inputs x are the model's free parameters."""

    def __init__(
        self,
        reading: _Reading,
        definition: ModelDefinition,
        results: Sequence[Result],
        failure: str | None = None,
    ) -> None:
        nodes, guards = Nodes(definition), [*definition.line_guards, *definition.guards]
        self.reading, self.failure = reading, failure
        self._inputs = np.array(list(nodes.inputs.values()), np.int64)
        self.inputs = self._inputs[reading.sources]  # one for each of `reading.places`
        self._on_entry = {name: nodes.outside(parameter(name)) for name in definition.parameters}
        self.outputs = np.array([nodes.result(*result) for result in results], np.int64)
        self._guards = np.array([nodes.outside(guard.expression) for guard in guards], np.int64)
        self._expected = np.array([guard.value for guard in guards])
        self.of_lines = slice(len(definition.line_guards))
        self._deciding = np.array([not guard.keeps_slopes for guard in guards], np.bool_)
        self._converging = np.array([guard.is_converging for guard in guards], np.bool_)
        behind = nodes.tape.ancestors(self._guards[self._deciding].tolist())
        self._decisive = reading.places[np.isin(self.inputs, list(behind))]
        self.tape = nodes.tape.finish()
        self.origin: Vector | None = None  # where it was first found to hold
        self.can_recur = failure is None
        self.is_point = False  # whether it holds only there

    def run(self, x: Vector) -> Vector:
        values = self.tape.constants.copy()
        values[self._inputs] = self.reading.inputs(x)
        evaluate(self.tape.code, values, len(values))
        return values

    def holds(self, values: Vector, which: slice | Mask = slice(None)) -> bool:
        found, expected = values[self._guards[which]], self._expected[which]
        for i in np.flatnonzero(found != expected):
            both_nan = math.isnan(found[i]) and math.isnan(expected[i])
            if not (both_nan or math.isclose(found[i], expected[i], rel_tol=1e-14)):
                return False
        return True

    def rounds_needed(self, values: Vector) -> float:
        """Of its loops, if it holds but for having gone on after they converged. Otherwise NaN."""
        if not (self._converging.any() and self.holds(values, ~self._converging)):
            return math.nan
        return float((values[self._guards] == self._expected)[self._converging].sum())

    def on_entry(self, values: Vector) -> dict[str, float]:
        """The parameters before the steady state's code runs."""
        return {name: float(values[node]) for name, node in self._on_entry.items()}

    @cached_property
    def rough(self) -> Mask:
        """The parameters that cannot move at all within this trace, as in a bisection."""
        assert self.origin is not None
        result = self.reading.lost.copy()
        for i in self._decisive[np.isfinite(self.origin[self._decisive])]:
            nearby = (self.run(self.origin + k * _step(self.origin, i)) for k in (-1, 1))
            result[i] = not any(self.holds(values, self._deciding) for values in nearby)
        return result


def _step(x: Vector, i: int | np.intp) -> Vector:
    return np.asarray((np.arange(len(x)) == i) * _STEP * (abs(x[i]) or 1e-2))


class TracedCode:
    """From the free parameters x to the `results`."""

    def __init__(self, definition: ModelDefinition, results: Sequence[Result]) -> None:
        self._definition, self.results = definition, results
        own = _numbers(definition)
        self._names, self._nominal = list(own), np.array(list(own.values()))
        reading = _Reading(definition, self._names, self._nominal, None)
        self._branches = [_Branch(reading, definition, results)]
        # The fewest rounds of its loops after which more were seen to change nothing. It is NaN
        # once they were seen to matter.
        self._enough_rounds = math.inf
        self._last: tuple[bytes, _Branch, Vector] | None = None

    def usage(self, needed: Iterable[Result]) -> tuple[frozenset[str], dict[str, frozenset[str]]]:
        """As `Nodes.usage`, for the first trace."""
        definition, nodes = self._definition, Nodes(self._definition)
        roots = [nodes.result(*result) for result in needed]
        guards = (*definition.line_guards, *definition.guards)
        return nodes.usage(
            [*roots, *(nodes.outside(g.expression) for g in guards if not g.keeps_slopes)]
        )

    def _at(self, x: Vector) -> tuple[_Branch, Vector]:
        key, last = x.tobytes(), self._last
        if last is None or last[0] != key:
            self._last = last = key, *self._choose(x)
        _, branch, values = last
        if branch.failure:
            raise SolutionError(branch.failure)
        return branch, values

    def _moved(self, x: Vector) -> Mask:
        return np.asarray((x != self._nominal) & ~np.isnan(x))

    def _choose(self, x: Vector) -> tuple[_Branch, Vector]:
        near, longer = None, None
        recent = [self._last[1]] if self._last and not self._last[1].failure else []
        for branch in dict.fromkeys([*recent, *self._branches]):
            moved = branch.reading.moved
            if moved is not None and (moved != self._moved(x)).any():
                continue
            values = branch.run(x)
            rounds = branch.rounds_needed(values)
            if rounds >= self._enough_rounds or branch.holds(values):
                branch.origin = x.copy() if branch.origin is None else branch.origin
                return branch, values
            if longer is None and rounds < self._enough_rounds:
                longer = rounds, values[branch.outputs]
            if near is None and branch.holds(values, branch.of_lines):
                near = branch
        branch = near or self._read_again(x)
        if near or not branch.holds(branch.run(x), slice(branch.of_lines.stop, None)):
            branch = self._trace_again(branch, x)[0]
        branch.origin = x.copy()
        if branch.can_recur:
            self._keep(branch, x)
        values = branch.run(x)
        if longer is not None:
            is_same = np.allclose(longer[1], values[branch.outputs], 1e-9, 1e-12, equal_nan=True)
            self._enough_rounds = longer[0] if is_same and not branch.failure else math.nan
        return branch, values

    def _keep(self, branch: _Branch, x: Vector) -> None:
        branch.is_point = not branch.holds(branch.run(x * (1 + 1e-9)))
        first, *rest = self._branches
        stale = [each for each in rest if each.is_point][_KEPT_POINTS:]
        self._branches = [first, branch, *(b for b in rest if b not in stale)][:_KEPT_TRACES]

    def _read_again(self, x: Vector) -> _Branch:
        first, moved = self._definition, self._moved(x)
        assert first.rerun is not None
        try:
            definition = first.rerun.read({self._names[i]: x[i] for i in np.flatnonzero(moved)})
        except ModelError as error:
            raise SolutionError(str(error)) from None
        if definition.obstacle != first.obstacle and definition.obstacle:
            raise SolutionError(definition.obstacle)
        fields = ("parameters", "shock_covariance", "measurement_covariance", "heteroskedastic")
        if any({*getattr(definition, key)} != {*getattr(first, key)} for key in fields):
            raise SolutionError(f"{first.name} has other shocks or parameters at these values.")
        return _Branch(_Reading(definition, self._names, x, moved), definition, self.results)

    def _trace_again(self, near: _Branch, x: Vector) -> tuple[_Branch, dict[str, float]]:
        """With the numbers that the interpreter itself came to."""
        definition = near.reading.definition
        assert definition.rerun is not None
        trace = definition.rerun.trace(definition, near.on_entry(near.run(x)))
        branch = _Branch(near.reading, trace.definition, self.results, trace.failure)
        branch.can_recur |= trace.failure_recurs
        return branch, dict(trace.numbers)

    def fresh(self, x: Vector) -> Vector:
        """The results of a new run of the code, with no use of any trace that is kept."""
        branch, numbers = self._branches[0], dict[str, float]()
        moved = {self._names[i] for i in np.flatnonzero(self._moved(x))}
        if moved & self._definition.decisive:
            branch = self._read_again(x)
        if self._definition.runs_steady_code:
            branch, numbers = self._trace_again(branch, x)
        if branch.failure:
            raise SolutionError(branch.failure)
        found = branch.run(x)[branch.outputs]
        for i, (field, key) in enumerate(self.results):
            found[i] = numbers.get(str(key), found[i]) if field.startswith("steady") else found[i]
        return found

    def on_entry(self, x: Vector) -> dict[str, float]:
        first = self._branches[0]
        branch = first if first.holds(first.run(x), first.of_lines) else self._read_again(x)
        return branch.on_entry(branch.run(x))

    def __call__(self, x: Vector) -> Vector:
        branch, values = self._at(x)
        return values[branch.outputs]

    def rough(self, x: Vector) -> Mask:
        return self._at(x)[0].rough

    def is_run_often(self, x: Vector, moving: Mask) -> bool:
        """Whether the trace at x mostly fails a percent away, so that a search keeps tracing."""
        branch = self._at(x)[0]
        steps = np.random.default_rng(0).uniform(-0.01, 0.01, (8, len(x))) * moving
        return sum(branch.holds(branch.run(x * (1 + step))) for step in steps) < 4

    def tangents(self, x: Vector, directions: Matrix) -> Matrix:
        """Each direction moves one parameter by 1."""
        branch, values = self._at(x)
        nodes = np.zeros((branch.tape.primal, directions.shape[1]))
        nodes[branch.inputs] = directions[branch.reading.places]
        push_tangents(branch.tape.code, values, nodes)
        result: Matrix = nodes[branch.outputs]
        for i, column in np.argwhere((directions != 0) & branch.rough[:, None]):
            result[:, column] = self._difference(x, i)
        return result

    def pull(self, x: Vector, adjoints: Vector) -> Vector:
        """From the results' adjoints to those of x, where no parameter is rough."""
        branch, values = self._at(x)
        nodes = np.bincount(branch.outputs, adjoints, branch.tape.primal).astype(float, copy=False)
        pull_adjoints(branch.tape.code, values, nodes)
        return np.bincount(branch.reading.places, nodes[branch.inputs], len(x)).astype(float)

    def _difference(self, x: Vector, i: int) -> Vector:
        """NaN if two steps disagree, as across a jump."""
        step, here = _step(x, i), self(x)
        try:
            slope, gap = five_point_slope(self, x, step)
        except SolutionError:
            return np.full(len(here), np.nan)
        size = np.abs(slope) + 1e-3 * np.abs(np.nan_to_num(here)) * _STEP / step[i] + 1e-12
        return np.where(np.isnan(here), 0.0, np.where(np.abs(gap) <= 1e-2 * size, slope, np.nan))
