"""Where along a path a claim first stops holding, when any evaluation may fail."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from dsgesens.arrays import Matrix, Vector

RESOLUTION = 1e-3  # of a breakdown point, as a share of its distance
_RETREATS = 6


@dataclass(frozen=True)
class Crossing:
    holds_at: float  # the farthest point short of `overturned_at` that was seen to hold
    overturned_at: float | None
    failed_at: float | None  # the nearest failure, if one stood in the way


class _Failed(Exception):
    pass


def first_crossing(
    margin: Callable[[float], float], at_zero: float, first: float, limit: float
) -> Crossing:
    """`margin` is above 0 while the claim holds, below 0 where it does not, and NaN on failure.

    The search goes outward from the trial `first`, at most doubling, and no further than `limit`.
    """
    seen = {0.0: at_zero}

    def known(t: float) -> float:
        if t not in seen:
            seen[t] = margin(t)
        if math.isnan(seen[t]):
            raise _Failed
        return seen[t]

    with suppress(_Failed):
        inner, t = 0.0, min(first, limit)
        while inner < limit and known(t) > 0:
            fall = (seen[inner] - seen[t]) / (t - inner)
            aim = 1.05 * (t + seen[t] / fall) if fall > 0 else math.inf
            inner, t = t, min(max(aim, 1.2 * t), 2 * t, limit)
    for _ in range(_RETREATS):
        found = _summary(seen)
        if found.overturned_at is None and found.failed_at is not None:
            with suppress(_Failed):
                known((found.holds_at + found.failed_at) / 2)
    found = _summary(seen)
    if found.overturned_at is not None:
        with suppress(_Failed):
            ends = found.holds_at, found.overturned_at
            brentq(known, *ends, xtol=1e-6 * ends[1], rtol=RESOLUTION, maxiter=40, disp=False)
    return _summary(seen)


def _summary(seen: dict[float, float]) -> Crossing:
    overturned = min((t for t, value in seen.items() if value < 0), default=None)
    before = {t: value for t, value in seen.items() if overturned is None or t < overturned}
    failed = min((t for t, value in before.items() if math.isnan(value)), default=None)
    return Crossing(max(t for t, value in before.items() if value > 0), overturned, failed)


@dataclass(frozen=True)
class Descent:
    """At each distance, the shift that lowers a linear margin most: -C g, within limits.

    Distance is sqrt(shift' inv(C) shift). With a diagonal C, a parameter that reaches its limit
    stays there while the others go on. With any other, the path ends at the first limit.
    """

    gradient: Vector
    metric: Matrix  # C
    low: Vector  # limits of the shifts
    high: Vector

    @property
    def independent(self) -> bool:
        return not (self.metric - np.diag(np.diag(self.metric))).any()

    def length(self) -> float:
        direction, room = self._heading()
        moving = direction != 0
        if not moving.any():
            return 0.0
        if self.independent:
            return float(np.linalg.norm((room / np.sqrt(np.diag(self.metric)))[moving]))
        return float((room[moving] / direction[moving]).min())

    def at(self, distance: float) -> Vector:
        direction, room = self._heading()
        shifts, free = distance * direction, direction != 0
        units = np.sqrt(np.diag(self.metric))
        while self.independent and (over := free & (np.abs(shifts) > np.abs(room))).any():
            shifts[over], free = room[over], free & ~over
            if free.any():
                left = max(distance**2 - np.sum((shifts / units)[~free] ** 2), 0.0)
                shifts[free] = (direction * left**0.5)[free] / np.linalg.norm(
                    (direction / units)[free]
                )
        return np.clip(shifts, self.low, self.high)

    def distance_to_zero(self, margin: float, within: float) -> float | None:
        """Where the linear margin runs out, if it does."""

        def left(distance: float) -> float:
            return margin + float(self.gradient @ self.at(distance))

        end = min(self.length(), within)
        return float(brentq(left, 0.0, end, xtol=1e-14)) if end and left(end) <= 0 else None

    def _heading(self) -> tuple[Vector, Vector]:
        """The shift per unit of distance, and the limit that each parameter is heading for."""
        pulls = np.abs(self.gradient) * np.sqrt(np.diag(self.metric))
        gradient = np.where(pulls > 1e-7 * pulls.max(), self.gradient, 0.0)
        direction = 0.0 - self.metric @ gradient
        variance = float(-gradient @ direction)
        cancels = variance <= 1e-12 * pulls.max() ** 2
        direction = np.zeros(len(gradient)) if cancels else direction / variance**0.5
        return direction, np.where(direction > 0, self.high, self.low)
