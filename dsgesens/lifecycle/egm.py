"""Consumption rules by the endogenous grid method (Carroll 2006).

A rule has three rows of knots: cash on hand, consumption and its slope. The first knot is the
borrowing limit, where nothing is consumed. Above the last, the rule goes on as a line.

Knots are joined by rational quadratics, which match the slopes and keep a rule concave. Lines would
put a kink into every moment at every knot, and cubics overshoot near the borrowing limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from dsgesens.arrays import Matrix, Stack, Vector
from dsgesens.numerics.jit import kernel, subroutine


@cache
def _hermite(count: int) -> tuple[Vector, Vector]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def lognormal(mean: float, deviation: float, count: int) -> Matrix:
    """exp(N(mean, deviation²)) on Gauss-Hermite nodes."""
    nodes, weights = _hermite(count if deviation else 1)
    return np.array([np.exp(mean + deviation * nodes), weights])


def even_lognormal(mean: float, deviation: float, count: int, reach: float = 6.0) -> Matrix:
    """The same on even steps to `reach` deviations, which suit a function with sharp bends."""
    nodes = np.linspace(-reach, reach, count) if deviation else np.zeros(1)
    density = np.exp(-(nodes**2) / 2)
    return np.array([np.exp(mean + deviation * nodes), density / density.sum()])


def with_zero(shock: Matrix, probability: float) -> Matrix:
    """The shock, but zero with this probability."""
    if probability == 0:
        return shock
    return np.array([np.append(shock[0], 0), np.append(shock[1] * (1 - probability), probability)])


def independent(first: Matrix, second: Matrix) -> Matrix:
    """Every pair of values of two shocks, in two rows, and a third of probabilities."""
    values = np.repeat(first[0], second.shape[1]), np.tile(second[0], first.shape[1])
    return np.array([*values, np.outer(first[1], second[1]).ravel()])


_OFF_THE_LIMIT = 1e-10  # On the limit itself, marginal utility can be infinite.


def asset_grid(count: int, most: float, *, limit: float = 0.0, scale: float = 0.01) -> Vector:
    """From the borrowing limit to `most`: evenly spaced within `scale` of it, then in logs."""
    steps = np.linspace(0, math.log1p((most - limit) / scale), count)
    return limit + np.maximum(scale * np.expm1(steps), _OFF_THE_LIMIT)


def without_corner(rule: Matrix) -> Matrix:
    """Drop the knot where the limit stops binding, so that the next segment rounds that corner.

    The rule then has a slope everywhere, even if income is never zero.
    """
    return np.concatenate([rule[:, :1], rule[:, 2:]], axis=1)


@subroutine
def segment_from(rule: Matrix, m: float, k: int) -> int:
    """The last knot at or below m, or else the first, searching from knot k."""
    while k < rule.shape[1] - 1 and m >= rule[0, k + 1]:
        k += 1
    while k > 0 and m < rule[0, k]:
        k -= 1
    return k


@subroutine
def consumption_on(rule: Matrix, k: int, m: float) -> tuple[float, float]:
    """Consumption and its slope at m, on the segment that starts at knot k."""
    past = m - rule[0, k]
    if k == rule.shape[1] - 1:
        return rule[1, k] + rule[2, k] * past, rule[2, k]
    ahead = rule[0, k + 1] - m
    chord = (rule[1, k + 1] - rule[1, k]) / (rule[0, k + 1] - rule[0, k])
    left, right = rule[2, k] - chord, chord - rule[2, k + 1]
    if not left * right > 0:
        return rule[1, k] + chord * past, chord
    share = right * ahead / (left * past + right * ahead)
    slope = chord + left * share**2 - right * (1 - share) ** 2
    return rule[1, k] + (chord + left * share) * past, slope


@kernel
def consume(rule: Matrix, cash: Vector) -> Vector:
    """Consumption at each level of cash on hand. It is fastest if they are sorted."""
    consumption, k = np.empty(len(cash)), 0
    for i in range(len(cash)):
        k = segment_from(rule, cash[i], k)
        consumption[i] = consumption_on(rule, k, cash[i])[0]
    return consumption


@kernel
def step_back(
    following: Matrix,
    assets: Vector,
    shocks: Matrix,
    growth: float,
    discount: float,
    interest: float,
    rho: float,
) -> Matrix:
    """The rule that solves c^-rho = discount R E[(growth N c')^-rho], given next period's.

    Next period's cash is R assets / (growth N) + income, with R = 1 + interest. `assets` comes from
    `asset_grid`. The rows of `shocks` are N, income, and their probability, which is positive.
    """
    count, gross = shocks.shape[1], 1 + interest
    rule = np.zeros((3, len(assets) + 1))
    later, slopes, segments = np.empty(count), np.empty(count), np.zeros(count, np.int64)
    for i in range(len(assets)):
        least = math.inf
        for s in range(count):
            factor = growth * shocks[0, s]
            m = gross * assets[i] / factor + shocks[1, s]
            segments[s] = segment_from(following, m, segments[s])
            c, slopes[s] = consumption_on(following, segments[s], m)
            later[s] = factor * c
            least = min(least, later[s])
        marginal = decline = 0.0
        for s in range(count):
            # Relative to the worst case, so that no power overflows.
            weight = shocks[2, s] * (least / later[s]) ** rho
            marginal += weight
            decline += weight * slopes[s] / later[s]
        c = least * (discount * gross * marginal) ** (-1 / rho)
        by_assets = c * gross * decline / marginal
        rule[0, i + 1], rule[1, i + 1] = assets[i] + c, c
        rule[2, i + 1] = by_assets / (1 + by_assets)
    rule[0, 0] = following[0, 0]
    rule[2, 0] = rule[1, 1] / (rule[0, 1] - rule[0, 0])
    return rule


@kernel
def as_lines(rule: Matrix) -> Matrix:
    """The rule that joins the same points by lines, with each corner rounded by a parabola.

    A parabola reaches less than halfway to the nearer knot, and its width is smooth in the knots.
    """
    lines = np.empty((3, 2 * rule.shape[1] - 3))
    behind = rule[0, 1] - rule[0, 0]
    before = (rule[1, 1] - rule[1, 0]) / behind
    lines[0, 0], lines[1, 0], lines[2, 0] = rule[0, 0], rule[1, 0], before
    for k in range(1, rule.shape[1] - 1):
        ahead = rule[0, k + 1] - rule[0, k]
        after = (rule[1, k + 1] - rule[1, k]) / ahead
        reach = 0.49 * behind * ahead / math.sqrt(math.sqrt(behind**4 + ahead**4))
        for knot, move, slope in ((2 * k - 1, -reach, before), (2 * k, reach, after)):
            lines[0, knot], lines[1, knot] = rule[0, k] + move, rule[1, k] + move * slope
            lines[2, knot] = slope
        behind, before = ahead, after
    return lines


def solve_backward(
    last: Matrix,
    assets: Vector,
    shocks: Matrix,
    growth: Vector,
    discount: Vector | float,
    interest: float,
    rho: float,
    reshape: Callable[[Matrix], Matrix] | None = None,
) -> Stack:
    """The rules of the len(growth) periods before that of `last`, which may be any rule.

    `growth` and `discount` lead from each period to the next. `reshape` alters each new rule.
    """
    rules, discounts = [last], np.broadcast_to(discount, len(growth))
    for t in reversed(range(len(growth))):
        rule = step_back(rules[-1], assets, shocks, growth[t], discounts[t], interest, rho)
        rules.append(rule if reshape is None else reshape(rule))
    return np.array(rules[:0:-1])
