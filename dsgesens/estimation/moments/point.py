"""A problem's moments and their derivatives at one point, each computed once and when needed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known
from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation import inputs
from dsgesens.estimation.black_box import BlackBox, Call
from dsgesens.estimation.labels import MomentNames
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.estimation.moments.weighting import Jacobian
from dsgesens.numerics.differences import derivatives, step_warning
from dsgesens.numerics.line import Derivative, Line


class Functions:
    """A problem's functions, with all that they have returned so far."""

    def __init__(self, problem: MomentProblem, *running: Any) -> None:
        """`running` is the workers, the scheduler and whether to show progress."""
        self.moments, self.jacobian = BlackBox(problem._call(), *running), None
        self.rough = False  # whether any derivative has shown a simulator's roughness
        if problem._jacobian is not None:
            names = list(problem._values)
            read = _JacobianReader(problem._criterion.names, len(problem._target), problem._columns)
            call = Call("The Jacobian function", problem._jacobian, names, read)
            self.jacobian = BlackBox(call, *running)

    def run_with(self, workers: int | None, scheduler: Any, progress: bool) -> None:
        for box in filter(None, (self.moments, self.jacobian)):
            box.run_with(workers, scheduler, progress)

    def given(self, x: Vector) -> dict[int, Vector]:
        """The columns that the user's Jacobian has, by the parameter's place."""
        if self.jacobian is None:
            return {}
        return {k: column for k, column in enumerate(self.jacobian(x)) if not np.isnan(column[0])}


@dataclass(frozen=True)
class _JacobianReader:
    """Gives a row for each parameter: NaN for one that the user left to differences."""

    moments: MomentNames
    count: int
    columns: tuple[list[str], list[str]]  # all the parameters, and the estimated ones

    def __call__(self, result: Any) -> Matrix:
        names, what = self.columns[0], "its result"
        try:
            columns = self._columns(result)
            matrix = inputs.table(result, what, self.moments, columns, "parameters")
            if len(matrix) != self.count:
                raise DsgesensError(f"It has {len(matrix)} rows for {self.count} moments.")
        except DsgesensError as error:
            raise DsgesensError(f"gave what cannot be used. {error}") from None
        rows = np.full((len(names), self.count), np.nan)
        rows[[names.index(name) for name in columns]] = matrix.T
        return rows

    def _columns(self, result: Any) -> list[str]:
        names, estimated = self.columns
        keys = list(result) if isinstance(result, Mapping | pd.DataFrame) else []
        if any(isinstance(key, str) for key in keys):
            check_known(keys, names, "a parameter")
            return keys
        if inputs.floats(result, "It").size != self.count * len(estimated):
            return names
        if estimated != [name for name in names if name in estimated]:
            raise DsgesensError(
                "Its columns could be in the order of `parameters` or of `estimated`, which "
                "differ. Return a dict of columns by name."
            )
        return estimated


@dataclass(frozen=True)
class SecondOrderTerm:
    """The sum of each moment's Hessian times its entry of Wg, at one step and at twice that."""

    near: Matrix
    wide: Matrix


@dataclass(eq=False)
class Point:
    """At the problem's own values. What is known here is what a saved fit holds."""

    problem: MomentProblem
    functions: Functions
    moments: Vector
    columns: dict[str, Derivative] = field(default_factory=dict)
    bends: dict[tuple[str, ...], SecondOrderTerm] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: MomentProblem, functions: Functions) -> Point:
        problem._require_function("Estimation")
        return cls(problem, functions, functions.moments(problem.parameters.to_numpy()))

    @property
    def x(self) -> Vector:
        return np.array(list(self.problem._values.values()))

    @property
    def gaps(self) -> Vector:
        return self.moments - self.problem._target

    def places(self, names: Sequence[str]) -> list[int]:
        return [list(self.problem._values).index(name) for name in names]

    def slopes(self, names: Sequence[str]) -> Jacobian:
        self._differentiate([name for name in names if name not in self.columns])
        found, shape = [self.columns[name] for name in names], (len(names), len(self.moments))
        return Jacobian(
            np.reshape([each.slope for each in found], shape).T,
            np.reshape([each.error for each in found], shape).T,
        )

    def doubts(self, names: Sequence[str]) -> list[str]:
        doubts = {name: doubt for name in names if (doubt := self.columns[name].doubt)}
        return step_warning("the moments", doubts)

    def line(self, place: int) -> Line:
        problem = self.problem
        evaluate = self.functions.moments.many
        return Line(evaluate, problem._box(), self.x, place, problem._criterion.units)

    def _differentiate(self, names: list[str]) -> None:
        if not names:
            return
        self.problem._require_function(f"The derivative in {names[0]}")
        given = self.functions.given(self.x)
        places = dict(zip(names, self.places(names), strict=True))
        for name, place in places.items():
            if place in given:
                step = 1e-4 * (abs(self.x[place]) if abs(self.x[place]) > 1e-6 else 1.0)
                self.columns[name] = Derivative(given[place], 0 * given[place], step)
        left = [name for name in names if name not in self.columns]
        lines = [self.line(places[name]) for name in left]
        steps = [self.problem._steps.get(name) for name in left]
        try:
            found = derivatives(lines, steps, self.functions.rough)
        except DsgesensError as error:
            raise DsgesensError(
                f"{error}\nThat point is for a difference. If a parameter is at the edge of its "
                "range, give it bounds: differences stay within them."
            ) from error.__cause__
        self.columns.update(zip(left, found, strict=True))
        self.functions.rough |= any(each.rough for each in found)
