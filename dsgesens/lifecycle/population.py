"""Households that follow consumption rules: their whole distribution, or one path each.

Cash on hand is wealth plus income, and next period's wealth is return * assets / N.
"""

from __future__ import annotations

import math

import numpy as np

from dsgesens.arrays import IndexTable, Matrix, Stack, Vector
from dsgesens.lifecycle.egm import consumption_on, segment_from
from dsgesens.numerics.jit import kernel, subroutine

_NO_MASS = 1e-24


def _grid() -> Matrix:
    """Nodes, and the denominators of cubic interpolation through the four from each on.

    The nodes are closest up to 1.5, where rules bend, and reach the far tail of initial wealth.
    """
    nodes = list(np.linspace(0, 1.5, 151))
    while nodes[-1] < 1e13:
        nodes.append(nodes[-1] + 0.04 * (nodes[-1] - 1.25) * max(1, math.log(nodes[-1]) / 5) ** 2)
    fours = np.lib.stride_tricks.sliding_window_view(nodes, 4)
    denominators = np.prod(fours[:, :, None] - fours[:, None, :] + np.eye(4), axis=2)
    return np.vstack([nodes, np.pad(1 / denominators.T, [(0, 0), (0, 3)])]).copy(order="C")


_GRID = _grid()


@subroutine
def _deposit(masses: Vector, x: float, mass: float, i: int) -> int:
    """Share a mass at x among four nodes, and return the first. The search for it starts at i.

    The shares are the weights of cubic interpolation, so some are negative. Two positive shares
    would add variance in every period.
    """
    x = min(x, _GRID[0, -1])
    while i < len(masses) - 4 and x >= _GRID[0, i + 2]:
        i += 1
    while i > 0 and x < _GRID[0, i + 1]:
        i -= 1
    a, b, c, d = x - _GRID[0, i], x - _GRID[0, i + 1], x - _GRID[0, i + 2], x - _GRID[0, i + 3]
    masses[i] += mass * c * d * b * _GRID[1, i]
    masses[i + 1] += mass * c * d * a * _GRID[2, i]
    masses[i + 2] += mass * a * b * d * _GRID[3, i]
    masses[i + 3] += mass * a * b * c * _GRID[4, i]
    return i


@subroutine
def _transition(shock: Matrix, adds: bool) -> tuple[Vector, IndexTable]:
    """Where a shock, added or divided by, sends each node's mass.

    The rows lie end to end. Each has a span: where it starts, its first node, and its length.
    """
    size = _GRID.shape[1]
    shares, spans = np.empty(size * size), np.empty((size, 3), np.int64)
    row, start, first = np.zeros(size), 0, 0
    for node in range(size):
        i, first, last = first, size, 0
        for s in range(shock.shape[1]):
            x = _GRID[0, node] + shock[0, s] if adds else _GRID[0, node] / shock[0, s]
            i = _deposit(row, x, shock[1, s], i)
            first, last = min(first, i), max(last, i + 4)
        spans[node, 0], spans[node, 1], spans[node, 2] = start, first, last - first
        for i in range(first, last):
            shares[start], row[i] = row[i], 0.0
            start += 1
    return shares, spans


@subroutine
def _moved(masses: Vector, shares: Vector, spans: IndexTable) -> Vector:
    moved = np.zeros(len(masses))
    for node in range(len(masses)):
        mass = masses[node]
        if abs(mass) > _NO_MASS:
            # Unsigned indices need no check for wrapping, so the loop is vectorised.
            start, first = np.uint64(spans[node, 0]), np.uint64(spans[node, 1])
            for i in range(np.uint64(spans[node, 2])):
                moved[first + i] += mass * shares[start + i]
    return moved


@kernel
def carry_forward(
    rules: Stack,
    returns: Vector,
    initial: Matrix,
    permanent: Matrix,
    income: Matrix,
    no_income: float,
) -> Matrix:
    """Two rows, by period: mean log consumption of those with an income, and mean assets.

    `initial` (wealth), `permanent` (N) and `income` (when it is not zero) each have a row of
    values and one of probabilities. `no_income` is a probability. Nobody borrows.
    """
    nodes, means = _GRID[0], np.zeros((2, len(rules)))
    earn, earn_spans = _transition(income, True)
    divide, divide_spans = _transition(permanent, False)
    wealth: Vector = np.zeros(len(nodes))
    i = 0
    for s in range(initial.shape[1]):
        i = _deposit(wealth, initial[0, s], initial[1, s], i)
    for t in range(len(rules)):
        rule, earners = rules[t], _moved(wealth, earn, earn_spans)
        saved, i, k = np.zeros(len(nodes)), 0, 0
        for node in range(len(nodes)):
            mass = (1 - no_income) * earners[node] + no_income * wealth[node]
            if abs(mass) > _NO_MASS:
                k = segment_from(rule, nodes[node], k)
                c = consumption_on(rule, k, nodes[node])[0]
                if node:
                    means[0, t] += earners[node] * math.log(c)
                means[1, t] += mass * (nodes[node] - c)
                if t < len(returns):
                    i = _deposit(saved, returns[t] * (nodes[node] - c), mass, i)
        wealth = _moved(saved, divide, divide_spans)
    return means


@kernel
def follow(
    rules: Stack, returns: Vector, initial: Vector, permanent: Matrix, incomes: Matrix
) -> Stack:
    """Consumption and assets, (2, households, periods), given each household's shocks."""
    paths = np.empty((2, len(initial), len(rules)))
    for household in range(len(initial)):
        wealth, k = initial[household], 0
        for t in range(len(rules)):
            if t:
                wealth = returns[t - 1] * paths[1, household, t - 1] / permanent[household, t]
            m = wealth + incomes[household, t]
            k = segment_from(rules[t], m, k)
            c = consumption_on(rules[t], k, m)[0]
            paths[0, household, t], paths[1, household, t] = c, m - c
    return paths
