"""Statistics of replications, each with its Monte Carlo standard error. NaN marks a failure."""

from __future__ import annotations

import math

import numpy as np

from dsgesens.arrays import Vector

Estimate = tuple[float, float]  # a value, and its Monte Carlo standard error
_UNDEFINED = (math.nan, math.nan)


def _present(draws: Vector) -> Vector:
    return draws[~np.isnan(draws)]


def mean(draws: Vector) -> Estimate:
    draws = _present(draws)
    if len(draws) < 2:
        return (float(draws[0]), math.nan) if len(draws) else _UNDEFINED
    return float(draws.mean()), float(draws.std(ddof=1)) / math.sqrt(len(draws))


def root_mean_square(draws: Vector) -> Estimate:
    """The error is by the delta method, so it holds for draws that are not normal."""
    square, error = mean(draws**2)
    return math.sqrt(square), error / (2 * math.sqrt(square)) if square else error


def deviation(draws: Vector) -> Estimate:
    draws = _present(draws)
    if len(draws) < 2:
        return _UNDEFINED
    return root_mean_square((draws - draws.mean()) * math.sqrt(len(draws) / (len(draws) - 1)))


def coverage(misses: Vector, half_widths: Vector) -> Estimate:
    """Among the replications that have an interval. The error is never 0, even if all cover."""
    covered = (np.abs(misses) <= half_widths)[~np.isnan(misses + half_widths)]
    if not len(covered):
        return _UNDEFINED
    share = (int(covered.sum()) + 1) / (len(covered) + 2)
    return float(covered.mean()), math.sqrt(share * (1 - share) / len(covered))


def gain(fixed: Vector, freed: Vector) -> Estimate:
    """100 (1 - sd(fixed) / sd(freed)), over the replications that have both.

    The two move together, which the delta method on log(sd(fixed) / sd(freed)) allows for.
    """
    both = ~np.isnan(fixed + freed)
    if both.sum() < 2:
        return _UNDEFINED
    above, below = ((draws[both] - draws[both].mean()) ** 2 for draws in (fixed, freed))
    if not (above.any() and below.any()):
        return _UNDEFINED
    ratio = math.sqrt(above.mean() / below.mean())
    return 100 * (1 - ratio), 100 * ratio * mean(above / above.mean() - below / below.mean())[1] / 2
