"""A user's log-likelihood and its derivatives, in few evaluations of the user's functions.

Differences are taken of the arrays, one parameter at a time. So one set of evaluations gives both
the score and the information, and most of them leave the inputs of a steady state alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.estimation.black_box import BlackBox, described
from dsgesens.estimation.likelihoods.forms import Form
from dsgesens.estimation.objective import Parameters, rounded
from dsgesens.numerics.differences import forward_slopes, hessian, stencil_derivatives
from dsgesens.numerics.line import Derivative, Evaluate, Line, value_at
from dsgesens.numerics.optimiser import Bounds, scoring_step

_FORWARD = 1e-5  # a step, as a share of the value
_SECOND = 0.03  # one for second differences, in standard errors with the others known
_BATCH = 256  # points, whose arrays are in memory together


class _FunctionFailed(SolutionError):
    """It names the values already, and is on one line, which is what a search keeps."""


class Evaluations(BlackBox):
    most_numbers = 5e7

    def _run(self, points: list[Vector]) -> list[Vector | DsgesensError]:
        """A search steps around a function's failures, but not around those of workers or disks."""
        results = super()._run(points)
        for k, result in enumerate(results):
            if isinstance(result, DsgesensError):
                results[k] = failure = _FunctionFailed(" ".join(str(result).split()))
                failure.__cause__ = result.__cause__
        return results

    def kept_in(self, folder: Any, start: Parameters) -> Evaluations:
        """With the same memory, and this folder or None. A function is known by what it returns."""
        other = Evaluations(self.call, 1)
        other._known = self._known
        if folder is not None:
            sizes = np.abs(self(start.x))
            sums = rounded(np.array([len(sizes), sizes @ sizes, sizes @ np.arange(len(sizes))]))
            other.keep_in(folder, {"parameter values": dict(start.values), "functions": sums})
        return other


@dataclass(eq=False)
class DifferencedSurface:
    """With steps that are shares of the parameters' values, which suits arrays of any kind."""

    form: Form
    evaluate: Evaluate
    parameters: Parameters
    names: tuple[str, ...]
    values: Vector
    central: bool  # the gradient takes central differences, and not forward ones
    step: float | None = None
    other_step: bool = False  # central differences are those of the check
    totals: dict[bytes, float] = field(default_factory=dict)  # at the points of second differences
    notes: list[str] = field(default_factory=list)

    # Of `distance`: where a search ends, and where central differences need not take it further.
    sought: ClassVar[float] = 1e-9
    accepted: ClassVar[float] = 0.0

    def by_period(self, x: Vector) -> Vector:
        with self._naming(x):
            return self.form.terms(self.arrays(x))

    def value(self, x: Vector) -> float:
        return float(self.by_period(x).sum())

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        return self.value(x), self._algebra(self.form.score, x, self.central)

    def information(self, x: Vector, exact_zeros: bool = True) -> Matrix:
        return self._algebra(self.form.information, x, self.central or exact_zeros)

    def arrays(self, x: Vector) -> Vector:
        return value_at(self.evaluate, self._whole(x))

    def derivatives(self, x: Vector) -> list[Derivative]:
        """Of the arrays, by central differences."""
        return stencil_derivatives(self._lines(x), self.step)

    def centred(self, x: Vector) -> Self:
        """With central differences, for a search that goes on from x."""
        return replace(self, central=True)

    def distance(self, x: Vector, gradient: Vector, information: Matrix, box: Bounds) -> float:
        """From x to the maximum, squared and in standard errors: g' inv(I) g."""
        return float(gradient @ scoring_step(information, gradient, x, box))

    def noise(self, x: Vector) -> float:
        """The `distance` that a simulator's noise is known to hide."""
        return 0.0

    def hessian(self, x: Vector, expected_diagonal: Vector) -> Matrix:
        """Minus the second derivatives; NaN where a point has no likelihood.

        It is NaN between two calibrated parameters too. No prediction needs those entries, and each
        would take new steady states.
        """
        box, whole, columns = self.parameters.box(), self._whole(x), self.derivatives(x)
        least, rough = np.array([(each.step, each.rough) for each in columns]).T
        live, places = np.flatnonzero(expected_diagonal > 0), np.array(self._places)
        most = np.maximum(2e-3 * box.ranges(whole)[places], least)
        sizes = np.clip(_SECOND / np.sqrt(expected_diagonal[live]), least[live], most[live])
        # Rounded, so that an audit finds the points of its fit. A jagged line keeps its wide step.
        short = [float(f"{size:.1g}") for size in sizes]
        steps = np.where(rough[live], least[live], short)
        fixed = np.isin(self.names, self.parameters.estimated, invert=True)

        def at(times: int) -> Matrix:
            by_place = dict(zip(places[live].tolist(), times * steps, strict=True))
            return -hessian(self._totals, box, whole, by_place, np.ones(1), places[fixed].tolist())

        found = near = at(1)
        if not self.other_step:
            is_rough = np.add.outer(rough[live], rough[live]) + bool(self.step) > 0
            found = np.where(is_rough, wide := at(2), near + (near - wide) / 3)
        found[np.outer(fixed[live], fixed[live]) & ~np.eye(len(live), dtype=bool)] = np.nan
        matrix = np.zeros((len(x), len(x)))
        matrix[np.ix_(live, live)] = found
        return matrix

    @property
    def _places(self) -> list[int]:
        return self.parameters.places(self.names)

    def _whole(self, x: Vector) -> Vector:
        whole = self.parameters.x
        whole[self._places] = x
        return whole

    @contextmanager
    def _naming(self, x: Vector) -> Iterator[None]:
        try:
            yield
        except _FunctionFailed:
            raise
        except SolutionError as error:
            values = dict(zip(self.parameters.values, self._whole(x).tolist(), strict=True))
            raise SolutionError(f"{error} That is at {described(values)}") from None

    def _algebra(self, function: Callable[..., Matrix], x: Vector, central: bool) -> Matrix:
        with self._naming(x):
            if not central:
                return function(self.arrays(x), self._forward(x))
            slopes = [each.slope - self.other_step * each.error for each in self.derivatives(x)]
            return function(self.arrays(x), np.array(slopes))

    def _lines(self, x: Vector) -> list[Line]:
        box, whole, units = self.parameters.box(), self._whole(x), np.ones(len(self.arrays(x)))
        return [Line(self.evaluate, box, whole, place, units) for place in self._places]

    def _forward(self, x: Vector) -> Matrix:
        box, whole = self.parameters.box(), self._whole(x)
        steps = (self.step or _FORWARD) * np.where(np.abs(x) > 1e-8, np.abs(x), 1.0)
        return forward_slopes(self.evaluate, box, whole, self._places, steps)

    def _totals(self, points: Iterable[Vector]) -> Sequence[Vector]:
        keys = [point.tobytes() for point in points]
        new = [np.frombuffer(key) for key in dict.fromkeys(keys) if key not in self.totals]
        for k, point in enumerate(new):
            if k % _BATCH == 0:
                self.evaluate(new[k : k + _BATCH])
            try:
                self.totals[point.tobytes()] = self.value(point[self._places])
            except SolutionError as error:
                in_audit = not set(self.names) <= set(self.parameters.estimated)
                if in_audit and isinstance(error, _FunctionFailed):  # a fit would be lost instead
                    raise
                self.notes[:] = [f"Some second derivatives are undefined. {error}"]
        return [np.array([self.totals.get(key, np.nan)]) for key in keys]
