"""Maximises a sum over observations, when each evaluation has to solve a model.

The search goes by forward differences, which are cheap. Its end is then judged with careful ones,
and if that finds it short of the optimum, the search goes on with those.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.contributions.expansion import Expansion, mean_square
from dsgesens.estimation.objective import Show
from dsgesens.numerics.line import Evaluate
from dsgesens.numerics.optimiser import Bounds, maximise, quadratic_step
from dsgesens.numerics.quick_differences import conditional_errors, forward_slopes, value_at

# Squared distances from the optimum, in standard errors.
_ROUGH, _SOUGHT, _ACCEPTED = 1.0, 1e-6, 1e-4
_TOLERATED = 1e-2  # where even careful differences lead no further, as at a kink
_GIVEN = 0.1
_CAREFUL_ROUNDS, _CAREFUL_ITERATIONS = 2, 10


class ContributionSearch:
    def __init__(
        self,
        evaluator: Callable[[], Evaluate],
        least_squares: bool,
        box: Bounds,
        places: list[int],
        most_iterations: int,
        show: Show,
    ) -> None:
        """Each point gets a new evaluator, or one would hold every trial's contributions."""
        self._evaluator, self._least_squares, self._show = evaluator, least_squares, show
        self._whole, self._places, self._most_iterations = box, places, most_iterations
        self._box = Bounds(box.lower[places], box.upper[places])
        self.obstacles: list[str] = []  # the last failure of the model that the search met

    def run(self, x: Vector) -> tuple[Expansion, str | None]:
        """Where the search ends, and a sentence on why if that is no optimum."""
        self._start(x)
        sought = _SOUGHT
        for attempt in range(1 + _CAREFUL_ROUNDS):
            exhausted = self._climb(sought, careful=attempt > 0)
            found, distance = self._judged()
            if exhausted or distance <= _ACCEPTED + found.roughness:
                break
            sought = _SOUGHT + found.roughness / 4
        failure = self._failure(found, distance, exhausted)
        return found, failure and f"The search did not converge: {failure}."

    def as_given(self, x: Vector) -> tuple[Expansion, str | None]:
        """Less is asked of values that come rounded."""
        self._start(x)
        found, distance = self._judged()
        if distance > _GIVEN:
            short = f"about {np.sqrt(distance):.2g} standard errors short of one"
            return found, f"The given values are not an optimum: they are {short}."
        return found, None

    def approach(self, x: Vector) -> Vector:
        """A point within about a standard error of the optimum."""
        self._start(x)
        self._climb(_ROUGH, careful=False)
        return self._x

    def _start(self, x: Vector) -> None:
        self._x, self._evaluate = x, self._evaluator()
        self._careful = False
        self._errors: Vector | None = None
        self._rows: Matrix | None = None

    def _climb(self, sought: float, careful: bool) -> bool:
        """Whether the iterations ran out."""
        self._sought, self._careful, self._highest = sought, careful, -np.inf
        self._rows = None
        self._unit = mean_square(self._contributions()) if self._least_squares else 1.0
        self._local()  # raises the reason, if the search cannot start

        def information(theta: Vector) -> Matrix:
            self._go_to(theta)
            return self._local()[1]

        start, most = self._x[self._places], self._most_iterations
        most = min(most, _CAREFUL_ITERATIONS) if careful else most
        found = maximise(self._objective, information, start, self._box, most, self._report)
        self._go_to(found.x)
        return found.iterations == self._most_iterations

    def _report(self, iteration: int, value: float) -> None:
        self._show(f"iteration {iteration}")

    def _go_to(self, theta: Vector) -> None:
        if not np.array_equal(theta, self._x[self._places]):
            self._x, self._evaluate, self._rows = self._x.copy(), self._evaluator(), None
            self._x[self._places] = theta

    def _objective(self, theta: Vector) -> tuple[float, Vector]:
        self._go_to(theta)
        try:
            found = self._contributions()
            value, rescaled = float(found.sum()), 1.0
            if self._least_squares:
                value = -0.5 * float(found @ found) / self._unit
                rescaled = self._unit / mean_square(found)
            if value < self._highest - 1e-8:  # the optimiser will turn back, and needs no slope
                return value, np.zeros(len(theta))
            gradient, information = self._local()
        except DsgesensError as error:
            self.obstacles = [" ".join(str(error).split())]
            return -np.inf, np.zeros(len(theta))
        self._highest = max(self._highest, value)
        # The optimiser would go on to a precision that differences cannot give.
        if self._distance(rescaled * gradient, rescaled * information) <= self._sought:
            gradient = np.zeros(len(theta))
        return value, gradient

    def _local(self) -> tuple[Vector, Matrix]:
        """The gradient and the information at the current point."""
        found = self._contributions()
        if self._rows is None:
            self._rows = self._expansion().jacobian.T if self._careful else self._forward()
            variance = mean_square(found) if self._least_squares else 1.0
            self._errors = conditional_errors(self._rows, variance)
        rows = self._rows
        gradient = -rows @ found if self._least_squares else rows.sum(axis=1)
        return gradient / self._unit, rows @ rows.T / self._unit

    def _contributions(self) -> Vector:
        return value_at(self._evaluate, self._x)

    def _forward(self) -> Matrix:
        return forward_slopes(self._evaluate, self._whole, self._x, self._places, self._errors)

    def _expansion(self) -> Expansion:
        forward = self._forward() if self._rows is None or self._careful else self._rows
        evaluate, squares = self._evaluate, self._least_squares
        return Expansion.of(evaluate, squares, self._whole, self._x, self._places, forward)

    def _judged(self) -> tuple[Expansion, float]:
        """By careful differences, with the squared distance from the optimum."""
        found = self._expansion()
        information = found.jacobian.T @ found.jacobian / found.variance
        return found, self._distance(found.gradient, information)

    def _distance(self, gradient: Vector, information: Matrix) -> float:
        theta = self._x[self._places]
        ranges, box = self._box.ranges(theta), self._box
        curvature = information + np.diag(1e-12 * np.diag(information) + (1e4 * ranges) ** -2)
        step = quadratic_step(curvature, gradient, box.lower - theta, box.upper - theta)
        # Data without noise have standard errors of zero.
        if self._least_squares and (np.abs(step) <= 1e-9 * ranges).all():
            return 0.0
        return float(gradient @ step)

    def _failure(self, found: Expansion, distance: float, exhausted: bool) -> str | None:
        if not found.jacobian.any():
            return "no estimated parameter has any effect here"
        if distance <= (_ACCEPTED if exhausted else _TOLERATED) + found.roughness:
            return None
        stopped = f"it stopped at {self._most_iterations} iterations" if exhausted else "it stalled"
        return f"{stopped}, about {np.sqrt(distance):.2g} standard errors short of an optimum"
