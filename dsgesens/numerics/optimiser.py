"""Maximises within bounds: BFGS that starts from, and falls back on, the information matrix.

SciPy's bounded methods take no full preconditioner, and do not recover from a value of -inf.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.numerics.null_space import NEARLY_FLAT, flat_directions

Objective = Callable[[Vector], tuple[float, Vector]]  # value and gradient; -inf where undefined
# The same, given a floor. Below it the point will be rejected, so the gradient may be left out.
Screened = Callable[[Vector, float], tuple[float, Vector]]
Report = Callable[[int, float], None]  # takes the iteration and the value

# All three are gains in the objective that a Newton step predicts.
_SETTLED = 1e-11
_CONFIRMED = 1e-7  # with a fresh information matrix, once BFGS has settled
_LOST_IN_ROUNDING = 1e-4  # with one, when no step improves on the point
_NEAR_BOUND = 1e-3  # share of a parameter's range
_NOTICEABLE = 1e-6  # a change in the objective that rounding does not explain
_MIXTURES = 8


@dataclass(frozen=True)
class SearchResult:
    x: Vector
    value: float
    iterations: int
    failure: str | None  # why it did not converge
    is_spent: bool = False  # its functions raised BudgetSpent


class BudgetSpent(Exception):
    """The functions that a search calls will evaluate no more. It then returns its best point."""


@dataclass(frozen=True)
class Bounds:
    lower: Vector
    upper: Vector
    sizes: Vector | float = 0.1  # of a value that is near 0, in its own units

    def ranges(self, x: Vector) -> Vector:
        return np.minimum(self.upper - self.lower, 10 * np.maximum(np.abs(x), self.sizes))

    def reach(self, x: Vector) -> tuple[Vector, Vector]:
        """Limits of a step. It stops short of a far bound, where a parameter can go silent."""
        near = _NEAR_BOUND * self.ranges(x)
        down, up = x - self.lower, self.upper - x
        return -np.where(down > near, 0.9, 1.0) * down, np.where(up > near, 0.9, 1.0) * up

    def touches(self, x: Vector) -> Mask:
        """Values from another program's optimiser are on a bound only to its precision."""
        slack = 1e-7 * self.ranges(x)
        return np.asarray((x - self.lower <= slack) | (self.upper - x <= slack))

    def move(self, x: Vector, step: Vector) -> Vector:
        """x + step, exactly on any bound that the step reaches."""
        moved = np.where(step <= self.lower - x, self.lower, x + step)
        return np.clip(np.where(step >= self.upper - x, self.upper, moved), self.lower, self.upper)


def quadratic_step(curvature: Matrix, gradient: Vector, low: Vector, high: Vector) -> Vector:
    """Maximises g'd - d'Hd/2 with low <= d <= high, by an active-set method."""
    step = np.zeros(len(gradient))
    held = ((low == 0) & (gradient <= 0)) | ((high == 0) & (gradient >= 0))
    scales = np.sqrt(np.diag(curvature))
    scaled = curvature / scales / scales[:, None]
    for _ in range(4 * len(step) + 10):
        free, change = ~held, np.zeros(len(step))
        slope = (gradient - curvature @ step) / scales
        change[free] = np.linalg.solve(scaled[free][:, free], slope[free]) / scales[free]
        limit = np.where(change > 0, high, low)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            room = np.where(change != 0, (limit - step) / change, np.inf)
        blocking = int(np.argmin(room))
        if room[blocking] < 1:
            step += max(room[blocking], 0.0) * change
            step[blocking], held[blocking] = limit[blocking], True
            continue
        step += change
        slope = (gradient - curvature @ step) / scales
        inward = np.where(held & (low < high), np.where(step <= low, slope, -slope), 0.0)
        if inward.max() <= 1e-12:
            break
        held[np.argmax(inward)] = False
    return step


def regularised(information: Matrix, ranges: Vector) -> Matrix:
    """Positive definite, so that a flat direction takes steps no longer than its range."""
    return information + np.diag(1e-9 * np.diag(information) + np.maximum(ranges, 1e-100) ** -2)


def scoring_step(
    information: Matrix, gradient: Vector, x: Vector, box: Bounds, reach: float = 1.0
) -> Vector:
    """d = inv(I) g within the bounds, so that g'd is its squared length in standard errors.

    In a flat direction it goes no further than about `reach` times the parameters' ranges.
    """
    curvature = regularised(information, reach * box.ranges(x))
    return quadratic_step(curvature, gradient, box.lower - x, box.upper - x)


def maximise(
    objective: Objective,
    information: Callable[[Vector], Matrix],
    x: Vector,
    box: Bounds,
    most_iterations: int,
    report: Report = lambda iteration, value: None,
    prior_curvature: Callable[[Vector], Vector] = np.zeros_like,
    *,
    screened: Screened | None = None,
    suffices: Callable[[Vector, float, float], bool] = lambda x, value, promised: False,
) -> SearchResult:
    """`objective` must be finite at x.

    Give the `prior_curvature` that `information` includes, or it hides where the data are blind.
    `suffices` can end the search early. It sees each point, its value, and the slope along the
    step from it, which is twice the gain that the step promises.
    """
    above = screened or (lambda x, floor: objective(x))
    value, gradient = objective(x)
    curvature: Matrix | None = None
    iteration, age, value_when_fresh, settled, is_trusted = 0, 0, value, False, True
    try:
        for iteration in range(most_iterations):
            report(iteration, value)
            # Far from where it was computed, the information beats what BFGS has made of it.
            if curvature is None or (age >= 10 and value - value_when_fresh > 10 * len(x)):
                fresh = information(x)
                curvature = regularised(fresh, box.ranges(x))
                age, value_when_fresh = 0, value
            step = quadratic_step(curvature, gradient, *box.reach(x))
            promised = float(gradient @ step)
            if suffices(x, value, promised):
                return SearchResult(x, value, iteration, "it was ended early")
            found = None
            if promised > (_CONFIRMED if settled else _SETTLED):
                found, is_trusted = _line_search(above, box, x, value, step, promised, is_trusted)
            if found is not None:
                curvature = _updated(curvature, found[0] - x, gradient - found[2])
                (x, value, gradient), age, settled = found, age + 1, False
                continue
            curvature, settled = None, True
            if age == 0:
                found = _probe_bounds(above, box, x, value)
                if found is None:
                    blind = blind_directions(fresh, prior_curvature(x), box.ranges(x))
                    found, settled = off_a_saddle(above, box, (x, value, gradient), blind), False
                if found is None:
                    failure = None if promised < _LOST_IN_ROUNDING else _STUCK
                    return SearchResult(x, value, iteration, failure)
                x, value, gradient = found
    except BudgetSpent as spent:
        return SearchResult(x, value, iteration, str(spent), is_spent=True)
    return SearchResult(x, value, most_iterations, f"it stopped at {most_iterations} iterations")


_STUCK = "no step improves on the point, although its gradient is not zero"
Trial = tuple[Vector, float, Vector]


def _line_search(
    objective: Screened,
    box: Bounds,
    x: Vector,
    value: float,
    step: Vector,
    slope: float,
    is_trusted: bool,
) -> tuple[Trial | None, bool]:
    """A higher point, and whether the whole step led to it.

    A whole step `is_trusted` if the one before it was accepted. It then mostly is too, and its
    value alone would be a waste. Every other trial must pass on its value before it is
    differentiated.
    """
    length = 1.0
    while length * slope > 1e-14 * (1 + abs(value)) and length > 1e-15:
        trial, floor = box.move(x, length * step), value + 1e-4 * length * slope
        reached, gradient = objective(trial, -np.inf if is_trusted and length == 1 else floor)
        if reached > floor:
            return (trial, reached, gradient), length == 1
        # The top of the parabola through what is known; -inf gives the shortest step.
        top = 0.5 * slope * length / (value + length * slope - reached)
        length *= min(max(top, 0.2), 0.5)
    return None, False


def _updated(curvature: Matrix, step: Vector, fall: Vector) -> Matrix:
    """BFGS with Powell's damping, which keeps the matrix positive definite."""
    predicted = curvature @ step
    expected, actual = float(step @ predicted), float(step @ fall)
    if not expected > 0:
        return curvature
    if actual < 0.2 * expected:
        share = 0.8 * expected / (expected - actual)
        fall, actual = share * fall + (1 - share) * predicted, 0.2 * expected
    updated = curvature - np.outer(predicted, predicted) / expected + np.outer(fall, fall) / actual
    return updated + np.diag(1e-14 * np.diag(curvature))


def _probe_bounds(objective: Screened, box: Bounds, x: Vector, value: float) -> Trial | None:
    """At a standard deviation of 0 the gradient vanishes, whether or not that is the optimum.

    So try leaving each bound, and try landing on one that is near.
    """
    for i, near in enumerate(_NEAR_BOUND * box.ranges(x)):
        for bound, inward in ((box.lower[i], near), (box.upper[i], -near)):
            if abs(x[i] - bound) <= near:
                places = [(bound + k * inward, 1e-7) for k in (30, 1, 0.03)]
                for place, margin in places if x[i] == bound else [(bound, -1e-9)]:
                    trial = x.copy()
                    trial[i] = place
                    reached, gradient = objective(trial, value + margin)
                    if reached > value + margin:
                        return trial, reached, gradient
    return None


def blind_directions(information: Matrix, prior_curvature: Vector, ranges: Vector) -> Matrix:
    """Rows, each as long as a range, along which the data's information is zero."""
    prior = np.maximum(prior_curvature, 0.0)
    data = information - np.diag(prior)
    silent = np.diag(data) * ranges**2 <= 1e-6 * (1 + prior * ranges**2)
    rest = data[~silent][:, ~silent]
    null = flat_directions(rest, NEARLY_FLAT).T / np.sqrt(np.diag(rest))
    joint = np.zeros((len(null), len(ranges)))
    joint[:, ~silent] = null / np.abs(null / ranges[~silent]).max(1, keepdims=True, initial=0.0)
    return np.vstack([np.diag(ranges)[silent], joint])


def off_a_saddle(objective: Screened, box: Bounds, point: Trial, blind: Matrix) -> Trial | None:
    """A higher point along the `blind` directions, if there is one.

    Along them the gradient is zero whatever the data, and the information cannot tell a maximum
    from a saddle: a loading at 0 is the common case. Without any, nothing is evaluated.
    """
    flat = []
    for direction in blind:
        higher, changed = _probe_line(objective, box, point, direction)
        if higher is not None:
            return higher
        if not changed:
            flat.append(direction)
    if len(blind) > 1:
        steepest = _most_convex(objective, box, point, blind)
        if (higher := _probe_line(objective, box, point, steepest)[0]) is not None:
            return higher
    # A product such as (a*b)**2 or a*b*c has no curvature either, and needs its factors to move.
    random = np.random.default_rng(0)
    for _ in range(_MIXTURES if len(flat) > 1 else 0):
        weights = random.uniform(0.3, 1, len(flat)) * random.choice([-1, 1], len(flat))
        higher, changed = _probe_line(objective, box, point, weights @ flat)
        if higher is not None or not changed:
            return higher
    return None


def _stepped(box: Bounds, x: Vector, step: Vector) -> Vector:
    """A parameter on a bound moves inward, whichever way the step points."""
    low, high = box.reach(x)
    blocked = np.where(step < 0, low, high) == 0
    return box.move(x, np.clip(np.where(blocked, -step, step), low, high))


def _probe_line(
    objective: Screened, box: Bounds, point: Trial, direction: Vector
) -> tuple[Trial | None, bool]:
    """A higher point on either side, and whether the objective changes at all.

    The scale is unknown. So a step that falls is shortened until it does not, and one that changes
    nothing is lengthened until it does.
    """
    (x, value, _), changed = point, False
    known = {x.tobytes(): point[1:]}  # bounds make different steps end at one point
    for sign in (1, -1):
        length, factor = 0.03, None
        while 1e-10 < length < 100:
            trial = _stepped(box, x, sign * length * direction)
            if trial.tobytes() not in known:
                known[trial.tobytes()] = objective(trial, value + _NOTICEABLE)
            reached, gradient = known[trial.tobytes()]
            if reached > value + _NOTICEABLE:
                return (trial, reached, gradient), True
            falls = reached < value - _NOTICEABLE
            changed |= falls and reached > -np.inf
            factor = factor or (0.1 if falls else 10.0)
            if falls != (factor < 1):
                break
            length *= factor
    return None, changed


def _most_convex(objective: Screened, box: Bounds, point: Trial, blind: Matrix) -> Vector:
    """The mixture of the directions that curves upward most, by differences of the gradient."""
    x, _, gradient = point
    trials = [_stepped(box, x, 1e-6 * direction) for direction in blind]
    steps = np.array(trials) - x
    hessian = np.array([objective(trial, -np.inf)[1] - gradient for trial in trials]) @ steps.T
    return np.asarray(np.linalg.eigh(hessian + hessian.T)[1][:, -1] @ steps / 1e-6)
