"""Derivatives of a black box, each with the size of its error and any doubt about its step.

A rung is the two points at one step from x: one on each side, or both on the side away from a
bound. Two rungs settle a smooth function. Otherwise the whole ladder of steps is compared.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.optimiser import Box

# It must remember its results: a point is asked for again whenever it is needed.
Evaluate = Callable[[Iterable[Vector]], Sequence[Vector | DsgesensError]]

_NEAR, _WIDE = 1e-4, 1e-2  # steps, as shares of the parameter's size
_LADDER = (1e-6, 1e-5, _NEAR, 1e-3, _WIDE, 1e-1)
_SMOOTH = 1e-7  # relative error of a derivative that needs no second look
_ROUNDING = 1e-13  # relative change in a function that is no change
DOUBTFUL = 0.01  # relative gap between the derivatives at two steps


@dataclass(frozen=True)
class Derivative:
    slope: Vector
    error: Vector  # of about the size of the true error
    step: float
    doubt: str | None = None  # completes "the derivative ..."


def offsets(box: Box, x: Vector, index: int, step: float) -> tuple[float, float]:
    """Of a rung. Each is exactly the difference between two floats within the bounds."""
    at, lower, upper = x[index], box.lower[index], box.upper[index]
    step = min(step, (upper - lower) / 4)
    if lower < at - step and at + step < upper:
        pair = (-step, step)
    else:
        pair = (step, 2 * step) if upper - at > at - lower else (-step, -2 * step)
    first, second = (float(np.clip(at + offset, lower, upper) - at) for offset in pair)
    return first, second


def moved(box: Box, x: Vector, changes: dict[int, float]) -> Vector:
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
    box: Box
    x: Vector
    index: int
    units: Vector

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

    def noise(self, near: float, wide: float) -> Vector:
        """What one near point adds to the slope, beyond a cubic through the other four."""
        return self.slope(near, wide) - self.slope(near, wide, skip=1)

    def is_silent(self, step: float) -> bool:
        level = self.size(np.asarray(self.evaluate([self.x])[0]))
        return self.size(self.slope(step)) * step <= _ROUNDING * level

    def faint(self, step: float, usual: float) -> Derivative:
        """Of a silent parameter: zero, except for outputs that move by more than their rounding."""
        rounding = _ROUNDING * np.abs(np.asarray(self.evaluate([self.x])[0])) / step
        slope = self.slope(step)
        slope[np.abs(slope) <= rounding] = 0.0
        return Derivative(slope, slope - self.slope(usual) * (slope != 0), usual)

    def gap(self, first: Vector, second: Vector) -> float:
        return self.size(first - second) / (max(self.size(first), self.size(second)) or 1.0)


Search = Generator[list[Vector], None, Derivative]  # yields the points that it needs next


def derivatives(lines: Sequence[Line], steps: Sequence[float | None]) -> list[Derivative]:
    """A step is a share of the parameter's size. All the lines' points are evaluated together."""
    pending = {
        k: _automatic(line) if step is None else _with_step(line, step)
        for k, (line, step) in enumerate(zip(lines, steps, strict=True))
    }
    found: dict[int, Derivative] = {}
    while pending:
        points = []
        for k, search in list(pending.items()):
            try:
                points += next(search)
            except StopIteration as done:
                found[k] = done.value
                del pending[k]
        lines[0].evaluate(points)
    return [found[k] for k in range(len(lines))]


def _sizes(line: Line) -> list[float]:
    """The value itself; and 1 for a small value, which may be zero in all but rounding."""
    value, width = abs(line.x[line.index]), (line.box.upper - line.box.lower)[line.index]
    unit = min(1.0, width)
    sizes = [min(value, width)] if value > 1e-100 else []
    return [float(size) for size in sizes + ([unit] if value < 0.1 * unit else [])]


def _with_step(line: Line, share: float) -> Search:
    sizes = _sizes(line)
    step = share * (sizes[0] if sizes[0] > 1e-8 else sizes[-1])
    yield line.points(step, 2 * step)
    slope, wider = line.slope(step), line.slope(2 * step)
    if line.is_silent(step) and line.is_silent(2 * step):
        far, found = _LADDER[-1] * step / share, line.faint(2 * step, step)
        yield line.points(far)
        if line.failure(far) or line.is_silent(far):
            return found
        return replace(found, doubt=f"is zero at a step of {step:.2g}, but not at {far:.2g}")
    gap = line.gap(slope, wider)
    doubt = _changes(gap, step, 2 * step) if gap > DOUBTFUL else None
    return Derivative(slope, slope - wider, step, doubt)


def _automatic(line: Line) -> Search:
    sizes = _sizes(line)
    for size in sizes:
        near, wide = _NEAR * size, _WIDE * size
        yield line.points(near, wide)
        if line.failure(near, wide) or line.is_silent(near):
            continue
        slope, error = line.slope(near, wide), line.noise(near, wide)
        smooth = line.size(error) <= _SMOOTH * line.size(slope)
        if smooth and line.gap(slope, line.slope(wide)) <= DOUBTFUL / 10:
            return Derivative(slope, error, near)

    found: list[Derivative] = []
    for size in sizes:
        yield line.points(*(share * size for share in _LADDER))
        try:
            found.append(_from_ladder(line, size))
        except DsgesensError:
            if not found:
                raise
        if found[-1].doubt is None and found[-1].slope.any():
            break
    moving = [each for each in found if each.slope.any()]
    return min(moving, key=lambda d: line.size(d.error) / line.size(d.slope), default=found[0])


def _from_ladder(line: Line, size: float) -> Derivative:
    steps = [share * size for share in _LADDER if not line.failure(share * size)]
    if len(steps) < 2:
        raise next(filter(None, (line.failure(share * size) for share in (_NEAR, *_LADDER))))
    slopes = {step: line.slope(step) for step in steps if not line.is_silent(step)}
    if not slopes:
        return line.faint(*(min(steps, key=lambda s: abs(s / size - h)) for h in (1e-3, _NEAR)))
    if len(slopes) == 1:
        ((step, slope),) = slopes.items()
        return Derivative(slope, 0.1 * slope, step, f"is zero at every step but {step:.2g}")

    # Two noisy slopes can agree by chance, but then the points do not lie on a smooth curve.
    noises = {pair: line.size(line.noise(*pair)) for pair in pairwise(slopes)}
    spreads = {(a, b): line.size(slopes[a] - slopes[b]) for a, b in noises}
    near, wide = best = min(noises, key=lambda pair: max(spreads[pair], noises[pair]))
    least = line.gap(slopes[near], slopes[wide])
    error: Vector
    if noises[best] > spreads[best] / 5:  # noise, of which the wider step has a tenth
        step, slope, error = wide, slopes[wide], (slopes[near] - slopes[wide]) / 8
    else:
        step, slope, error = near, line.slope(near, wide), line.noise(near, wide)
        if least > DOUBTFUL:
            error = slope - slopes[near]
    if least > DOUBTFUL:
        return Derivative(slope, error, step, _changes(least, step, near if step == wide else wide))

    # The usual two steps should agree with it too, unless curvature explains why they do not.
    for other in (_NEAR * size, _WIDE * size):
        gap = line.gap(slope, slopes.get(other, 0 * slope)) if other in steps else 0.0
        explained = least * (other / wide) ** 2
        if gap > max(DOUBTFUL, 3 * explained) and explained < 0.1:
            return Derivative(slope, error, step, _changes(gap, step, other))
    return Derivative(slope, error, step)


def _changes(gap: float, used: float, other: float) -> str:
    return f"changes by {100 * gap:.0f}% between steps of {used:.2g} and {other:.2g}"


def step_warning(subject: str, doubts: dict[str, str], has_step: bool = True) -> list[str]:
    """One sentence for all the parameters in doubt, or none."""
    if not doubts:
        return []
    details = "; ".join(f"in {name} {doubt}" for name, doubt in list(doubts.items())[:4])
    more = f"; and likewise in {', '.join(list(doubts)[4:])}" if len(doubts) > 4 else ""
    remedy = "smooth it, or set `step`" if has_step else "or smooth it"
    return [
        f"The result depends on the difference step. The derivative of {subject} {details}{more}. "
        f"The function may be noisy or step-like: fix its random draws, {remedy}."
    ]
