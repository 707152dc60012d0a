"""Where along a path a condition first stops holding, when any evaluation may fail."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from scipy.optimize import brentq

RESOLUTION = 1e-3  # of a crossing, as a share of its distance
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
    """Find the first t > 0 at which `margin(t)` falls below 0. It is NaN where it fails.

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
