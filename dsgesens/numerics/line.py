"""A black box along one parameter.

A rung is the two points at one step from x: one on each side, or both on the side away from a
bound.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.numerics.optimiser import Bounds

# It must remember its results: a point is asked for again whenever it is needed.
Evaluate = Callable[[Iterable[Vector]], Sequence[Vector | DsgesensError]]

ROUNDING = 1e-13  # relative change in a function that is no change


@dataclass(frozen=True)
class Derivative:
    slope: Vector
    error: Vector  # of about the size of the true error
    step: float
    doubt: str | None = None  # completes "the derivative ..."
    rough: bool = False  # the slope is that of the trend beneath a jagged function


def value_at(evaluate: Evaluate, x: Vector) -> Vector:
    (found,) = evaluate([x])
    if isinstance(found, DsgesensError):
        raise found
    return found


def offsets(box: Bounds, x: Vector, index: int, step: float) -> tuple[float, float]:
    """Of a rung. Each is exactly the difference between two floats within the bounds."""
    at, lower, upper = x[index], box.lower[index], box.upper[index]
    step = min(step, (upper - lower) / 4)
    if lower < at - step and at + step < upper:
        pair = (-step, step)
    else:
        pair = (step, 2 * step) if upper - at > at - lower else (-step, -2 * step)
    first, second = (float(np.clip(at + offset, lower, upper) - at) for offset in pair)
    return first, second


def moved(box: Bounds, x: Vector, changes: dict[int, float]) -> Vector:
    point = x.copy()
    for index, change in changes.items():
        point[index] = np.clip(x[index] + change, box.lower[index], box.upper[index])
    return point


def slope_weights(places: Sequence[float]) -> Vector:
    """Of f(t) - f(0), for the slope at 0 of the polynomial through 0 and these places."""
    return np.array([np.prod([u / (u - t) for u in places if u != t]) / t for t in places])


@dataclass(frozen=True)
class Line:
    """The function along one parameter. `units` make its outputs comparable."""

    evaluate: Evaluate
    box: Bounds
    x: Vector
    index: int
    units: Vector

    @property
    def centre(self) -> Vector:
        return value_at(self.evaluate, self.x)

    def size(self, vector: Vector) -> float:
        return float(np.linalg.norm(vector / self.units))

    def places(self, *steps: float) -> list[float]:
        return [t for step in steps for t in offsets(self.box, self.x, self.index, step)]

    def points(self, *steps: float) -> list[Vector]:
        return [self.x, *(moved(self.box, self.x, {self.index: t}) for t in self.places(*steps))]

    def failure(self, *steps: float) -> DsgesensError | None:
        results = self.evaluate(self.points(*steps))
        return next((result for result in results if isinstance(result, DsgesensError)), None)

    def slope(self, *steps: float, skip: int = 0) -> Vector:
        """Through all the points of these rungs, but for the first `skip`."""
        if failure := self.failure(*steps):
            raise failure
        centre, *others = (np.asarray(each) for each in self.evaluate(self.points(*steps)))
        rises = dict(list(zip(self.places(*steps), others, strict=True))[skip:])
        return np.asarray(slope_weights(list(rises)) @ (np.array(list(rises.values())) - centre))

    def profile(self, *steps: float) -> tuple[Vector, Matrix]:
        """The distinct places of these rungs and of x, in rising order, and the values there."""
        places = np.array([0.0, *self.places(*steps)])
        order = np.argsort(places)
        order = order[np.diff(places[order], prepend=-np.inf) > 1e-3 * min(steps)]
        return places[order], np.array(self.evaluate(self.points(*steps)))[order]

    def noise(self, near: float, wide: float) -> Vector:
        """What one near point adds to the slope, beyond a cubic through the other four."""
        return self.slope(near, wide) - self.slope(near, wide, skip=1)

    def is_silent(self, step: float) -> bool:
        return self.size(self.slope(step)) * step <= ROUNDING * self.size(self.centre)

    def silent_slope(self, step: float, usual: float) -> Derivative:
        """Of a silent parameter: zero, except for outputs that move by more than their rounding."""
        rounding = ROUNDING * np.abs(self.centre) / step
        slope = self.slope(step)
        slope[np.abs(slope) <= rounding] = 0.0
        return Derivative(slope, slope - self.slope(usual) * (slope != 0), usual)

    def gap(self, first: Vector, second: Vector) -> float:
        return self.size(first - second) / (max(self.size(first), self.size(second)) or 1.0)


def mismatch(line: Line, slopes: Mapping[int, Vector], steps: Mapping[int, float]) -> float:
    """The relative gap between these slopes and one difference along all their parameters at once.

    It takes two evaluations, and is zero if either fails. `line` may be along any parameter.
    """
    box, x = line.box, line.x
    # Both points lie inward of any bound that is near.
    direction = {k: offsets(box, x, k, steps[k])[1] / 4 for k in slopes}
    points = [moved(box, x, {k: n * t for k, t in direction.items()}) for n in (0, 1, 2)]
    centre, *results = line.evaluate(points)
    if any(isinstance(result, DsgesensError) for result in results):
        return 0.0
    found = slope_weights([1.0, 2.0]) @ (np.array(results) - np.asarray(centre))
    terms = [slopes[k] * t for k, t in direction.items()]
    size = max(line.size(found), *map(line.size, terms))
    return line.size(found - np.sum(terms, axis=0)) / (size or 1.0)
