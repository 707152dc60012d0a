"""The search for the minimum of a problem's distance, around any failures of its function."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.black_box import described
from dsgesens.estimation.moments.point import Functions, Point
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.estimation.moments.verdict import Verdict, judge, off_a_saddle, sizes_of
from dsgesens.numerics import least_squares
from dsgesens.numerics.line import Line
from dsgesens.numerics.optimiser import Bounds

SEARCH_METHODS = ("gauss-newton", "nelder-mead")  # the first is the default
_ROUNDS = 4  # each starts afresh, with steps that suit the point reached


class DistanceSearch:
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
        self.box = Bounds(self.whole.lower[self.free], self.whole.upper[self.free])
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
                # The tolerances were in the start's units, which may be too coarse here.
                confirmed &= bool(
                    (sizes_of(start, self.box) <= 10 * sizes_of(theta, self.box)).all()
                )
                if exhausted:
                    break
                if (nudged := off_a_saddle(point)) is not None:
                    point = self._point(nudged)
                elif settled or confirmed:
                    break
            if verdict.failure and not exhausted:
                verdict = judge(verdict.point, stalled=True)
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
        sizes = sizes_of(start, self.box)
        if self.method == "nelder-mead":
            return least_squares.nelder_mead(
                self._residuals, start, self.box, sizes, self.most_iterations
            )
        slopes = point.slopes(self.problem.estimated)
        found = [point.columns[name] for name in self.problem.estimated]
        steps, rough = np.array([d.step for d in found]), np.array([d.rough for d in found])
        root = self.problem._criterion.root

        def jacobian(theta: Vector) -> Matrix:
            if np.array_equal(theta, start):
                return np.asarray(root @ slopes.matrix)
            # Steps follow the values, but a trend's must stay wide, and curvature limits it.
            growth = np.clip(abs(theta) / sizes, 0.01, None)
            growth[rough] = growth[rough].clip(0.25, 1)
            return np.asarray(root @ self._jacobian(theta, steps * growth))

        return least_squares.gauss_newton(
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
        with np.errstate(over="ignore", invalid="ignore"):
            residuals = self.problem._criterion.root @ (moments - self.problem._target)
            if not np.isfinite(residuals @ residuals):
                return None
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
            usable = (h for h in (step, step / 5) if not line.failure(h))
            columns[line.index] = line.slope(next(usable, step / 100))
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
