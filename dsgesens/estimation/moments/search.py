"""The search for the minimum of a problem's distance, around any failures of its function."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.black_box import described
from dsgesens.estimation.moments.convergence import judge, off_a_saddle, sizes_of
from dsgesens.estimation.moments.expansion import MomentExpansion
from dsgesens.estimation.objective import Assessment, Show
from dsgesens.numerics import least_squares
from dsgesens.numerics.line import Line

SEARCH_METHODS = ("gauss-newton", "nelder-mead")  # the first is the default
_ROUNDS = 4  # each starts afresh, with steps that suit the point reached


class DistanceSearch:
    def __init__(
        self, first: MomentExpansion, method: str, most_iterations: int, show: Show
    ) -> None:
        self.first, self.functions, self.show = first, first.functions, show
        self.method, self.most_iterations = method, most_iterations
        self.names, self.weighting = first.parameters.estimated, first.distance.weighting
        self.free = first.parameters.places(self.names)
        self.whole, self.box = first.parameters.box(), first.parameters.box(self.names)
        self.failures: list[DsgesensError] = []
        self.best, self.lowest, self.trials = first.theta, np.inf, 0

    def run(self) -> tuple[MomentExpansion, Assessment]:
        point = self.first
        try:
            for _ in range(_ROUNDS):
                start = point.theta
                theta, exhausted = self._round(point)
                point = reached = self._point(theta)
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
                verdict = judge(reached, stalled=True)
            if verdict.failure and not exhausted and self.failures:
                raise self.failures[-1]
        except DsgesensError as error:
            best = dict(zip(self.names, self.best.tolist(), strict=True))
            raise DsgesensError(
                f"{error}\nThe search could not go on. Its best point was {described(best)}."
            ) from error.__cause__
        return reached, verdict

    def _round(self, point: MomentExpansion) -> tuple[Vector, bool]:
        start = point.theta
        sizes = sizes_of(start, self.box)
        if self.method == "nelder-mead":
            return least_squares.nelder_mead(
                self._residuals, start, self.box, sizes, self.most_iterations
            )
        first = point.jacobian(self.names)
        found = [point.columns[name] for name in self.names]
        steps, rough = np.array([d.step for d in found]), np.array([d.rough for d in found])
        root = self.weighting.root

        def jacobian(theta: Vector) -> Matrix:
            if np.array_equal(theta, start):
                return np.asarray(root @ first.matrix)
            # Steps follow the values, but a trend's must stay wide, and curvature limits it.
            growth = np.clip(abs(theta) / sizes, 0.01, None)
            growth[rough] = growth[rough].clip(0.25, 1)
            return np.asarray(root @ self._jacobian(theta, steps * growth))

        return least_squares.gauss_newton(
            self._residuals, jacobian, start, self.box, sizes, self.most_iterations
        )

    def _x(self, theta: Vector) -> Vector:
        x = self.first.x
        x[self.free] = theta
        return x

    def _point(self, theta: Vector) -> MomentExpansion:
        values = dict(zip(self.names, theta.tolist(), strict=True))
        return MomentExpansion.of(
            self.first.distance, self.first.parameters.changed(values), self.functions
        )

    def _residuals(self, theta: Vector) -> Vector | None:
        (moments,) = self.functions.moments.many([self._x(theta)])
        if isinstance(moments, DsgesensError):
            if moments not in self.failures:
                self.failures.append(moments)
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            residuals = self.weighting.root @ (moments - self.first.distance.target)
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
        columns, units = self.functions.given(x), self.weighting.units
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
