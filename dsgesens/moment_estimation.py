"""Estimates a `MomentProblem`, and judges the point that the search ends at."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dsgesens import moment_inputs as inputs
from dsgesens.arrays import Matrix, Vector
from dsgesens.black_box import described
from dsgesens.errors import DsgesensError, check_choice, warn
from dsgesens.estimation import distance_search
from dsgesens.estimation.differences import Line
from dsgesens.estimation.optimiser import Box
from dsgesens.estimation.sample import check_count
from dsgesens.moment_fit import MomentFit
from dsgesens.moment_point import Functions, Point
from dsgesens.moment_problem import MomentProblem
from dsgesens.moment_verdict import Verdict, jacobian_mismatch, judge
from dsgesens.report.progress import progress_line

_ROUNDS = 4  # each starts afresh, with steps that suit the point reached
_OPTIONS = "method, starts, seed, at, max_iterations, workers, scheduler and progress"


def estimate_problem(
    problem: MomentProblem,
    method: str | None = None,
    *,
    starts: int = 1,
    seed: int = 0,
    at: Mapping[str, float] | None = None,
    max_iterations: int = 1000,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **unknown: Any,
) -> MomentFit:
    for name in unknown:
        raise DsgesensError(f"'{name}' is no option for a moment problem. It takes {_OPTIONS}.")
    method = "gauss-newton" if method is None else method
    check_choice("method", method, ("gauss-newton", "nelder-mead"))
    check_count("starts", starts, 1)
    check_count("seed", seed, 0, 2**63)
    check_count("max_iterations", max_iterations, 1)
    functions = Functions(problem, workers, scheduler, progress)
    with progress_line(progress) as show:
        search = Search(problem, functions, method, max_iterations, show)
        if at is None:
            verdicts = search.from_many(starts, seed)
        else:
            verdicts = [judge(Point.of(_at(problem, at), functions), given=True)]
    lowest = min(verdict.objective for verdict in verdicts)
    equals = [verdict for verdict in verdicts if verdict.reaches(lowest)]
    best = min(equals, key=lambda verdict: verdict.failure is not None)

    notes = [*best.findings(), *jacobian_mismatch(best.point), *search.findings()]
    if len(equals) < len(verdicts):
        notes.append(
            f"{len(verdicts) - len(equals)} of {len(verdicts)} starts ended above the best "
            f"distance, {lowest:.6g}. There may be a lower minimum still."
        )
    for note in notes:
        warn(note)
    names = problem.estimated
    options = {"method": method, "starts": starts, "seed": seed, "max_iterations": max_iterations}
    return MomentFit(
        method=method if at is None else "given",
        estimates=best.point.problem.parameters[names].rename("estimate"),
        standard_errors=pd.Series(best.standard_errors, names, name="sd"),
        objective=best.objective,
        overidentification=best.overidentification,
        converged=best.failure is None,
        at_bounds=best.at_bounds,
        warnings=[*problem._notes, *notes],
        _point=best.point,
        _options=options,
    )


def _at(problem: MomentProblem, at: Mapping[str, float]) -> MomentProblem:
    values = inputs.named_values(at, "at")
    if missing := [name for name in problem.estimated if name not in values]:
        raise DsgesensError(f"at gives no value for {', '.join(missing)}.")
    return problem.with_parameters(values)


class Search:
    def __init__(
        self,
        problem: MomentProblem,
        functions: Functions,
        method: str,
        most_iterations: int,
        show: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.problem, self.functions, self.show = problem, functions, show
        self.method, self.most_iterations = method, most_iterations
        self.first = Point.of(problem, functions)
        self.free = self.first.places(problem.estimated)
        self.whole = problem._box()
        self.box = Box(self.whole.lower[self.free], self.whole.upper[self.free])
        self.failures: list[DsgesensError] = []
        self.best, self.lowest, self.trials = self.first.x[self.free], np.inf, 0

    def from_many(self, starts: int, seed: int) -> list[Verdict]:
        verdicts = [self.run(self.first)]
        for _, theta in zip(range(starts - 1), self._other_starts(starts, seed), strict=False):
            try:
                verdicts.append(self.run(self._point(theta)))
            except DsgesensError as error:
                self.failures.append(error)
        return verdicts

    def run(self, point: Point) -> Verdict:
        earlier = len(self.failures)
        try:
            for _ in range(_ROUNDS):
                start = point.x[self.free]
                theta, exhausted = self._round(point)
                point = self._point(theta)
                verdict = judge(point, stopped_at=self.most_iterations if exhausted else None)
                settled = np.allclose(theta, start, rtol=1e-6, atol=0)
                # A simplex can stall anywhere, so only a restart that stays put confirms it.
                confirmed = verdict.failure is None and self.method == "gauss-newton"
                if exhausted or settled or confirmed:
                    break
            if verdict.failure and not exhausted and len(self.failures) > earlier:
                raise self.failures[-1]
        except DsgesensError as error:
            reached = dict(zip(self.problem.estimated, self.best.tolist(), strict=True))
            raise DsgesensError(
                f"{error}\nThe search could not go on. Its best point was {described(reached)}."
            ) from error.__cause__
        return verdict

    def findings(self) -> list[str]:
        return [
            f"The search stepped around {len(self.failures)} failures of the function. Bounds "
            f"would keep it away from them. The first: {' '.join(str(failure).split())}"
            for failure in self.failures[:1]
        ]

    def _round(self, point: Point) -> tuple[Vector, bool]:
        start = point.x[self.free]
        sizes = np.minimum(np.where(np.abs(start) > 1e-8, np.abs(start), 1.0), self._widths)
        if self.method == "nelder-mead":
            return distance_search.nelder_mead(
                self._residuals, start, self.box, sizes, self.most_iterations
            )
        slopes = point.slopes(self.problem.estimated)
        steps = np.array([point.columns[name].step for name in self.problem.estimated])
        root = self.problem._criterion.root

        def jacobian(theta: Vector) -> Matrix:
            if np.array_equal(theta, start):
                return np.asarray(root @ slopes.matrix)
            return np.asarray(
                root @ self._jacobian(theta, steps * np.clip(abs(theta) / sizes, 0.01, None))
            )

        return distance_search.gauss_newton(
            self._residuals, jacobian, start, self.box, sizes, self.most_iterations
        )

    @property
    def _widths(self) -> Vector:
        return self.box.upper - self.box.lower

    def _x(self, theta: Vector) -> Vector:
        x = self.first.x
        x[self.free] = theta
        return x

    def _point(self, theta: Vector) -> Point:
        values = dict(zip(self.problem.estimated, theta, strict=True))
        return Point.of(self.problem.with_parameters(values), self.functions)

    def _residuals(self, theta: Vector) -> Vector | None:
        (moments,) = self.functions.moments.many([self._x(theta)])
        if isinstance(moments, DsgesensError):
            if moments not in self.failures:
                self.failures.append(moments)
            return None
        residuals = self.problem._criterion.root @ (moments - self.problem._target)
        self.trials += 1
        if residuals @ residuals < self.lowest:
            self.best, self.lowest = theta, float(residuals @ residuals)
        self.show(f"trial {self.trials}: distance {self.lowest:.6g}")
        return np.asarray(residuals)

    def _jacobian(self, theta: Vector, steps: Vector) -> Matrix:
        """From one rung for each parameter, which is enough to search with."""
        x, evaluate = self._x(theta), self.functions.moments.many
        columns, units = self.functions.given(x), self.problem._criterion.units
        lines = [
            (Line(evaluate, self.whole, x, place, units), float(step))
            for place, step in zip(self.free, steps, strict=True)
            if place not in columns
        ]
        evaluate([point for line, step in lines for point in line.points(step)])
        for line, step in lines:
            columns[line.index] = line.slope(step / 100 if line.failure(step) else step)
        return np.column_stack([columns[place] for place in self.free])

    def _other_starts(self, count: int, seed: int) -> Iterator[Vector]:
        """Uniform between finite bounds, and otherwise within the first start's size of it."""
        random, first = np.random.default_rng(seed), self.first.x[self.free]
        spread = np.where(np.isfinite(self._widths), np.inf, np.where(first, np.abs(first), 1.0))
        low = np.maximum(first - spread, self.box.lower)
        high = np.minimum(first + spread, self.box.upper)
        for _ in range(20 * count):
            if self._residuals(theta := random.uniform(low, high)) is not None:
                yield theta
