"""Units for the unknowns of a sparse linear system, which change as the user's units do.

Each unknown is assigned the equation that determines it, so that the product of their coefficients
is greatest. Its unit is then the largest term that drives it there, as if nothing cancelled. In
these units each equation has an entry of 1 and none larger, so a tolerance means the same in every
model. Only the largest terms count, so a negligible coefficient does no harm.
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.numerics.jit import kernel, subroutine

_ABSENT = 1e6  # the cost of a zero coefficient, beyond any sum of logarithms
_WIDEST = 300.0  # binary exponent; squares of ratios of units must not overflow


@kernel
def assignment(costs: Matrix) -> Indices:
    """A row for each column, at the least total cost, by shortest augmenting paths.

    Written out because kernels call it, and importing scipy.optimize would slow every command.
    """
    size = len(costs)
    row_of, prices = np.full(size + 1, -1), np.zeros(size + 1)
    earnings, distances = np.zeros(size), np.empty(size)
    came_from, visited = np.empty(size, np.int64), np.empty(size + 1, np.bool_)
    for first in range(size):
        row_of[size], column = first, size  # the path starts from a spare column
        distances.fill(np.inf)
        visited.fill(False)
        while row_of[column] >= 0:
            visited[column], row, nearest, step = True, row_of[column], 0, np.inf
            for j in range(size):
                if not visited[j]:
                    reduced = costs[row, j] - earnings[row] - prices[j]
                    if reduced < distances[j]:
                        distances[j], came_from[j] = reduced, column
                    if distances[j] < step or (distances[j] == step and row_of[j] < 0):
                        nearest, step = j, distances[j]
            for j in range(size + 1):
                if visited[j]:
                    earnings[row_of[j]] += step
                    prices[j] -= step
                elif j < size:
                    distances[j] -= step
            column = nearest
        while column != size:
            row_of[column], column = row_of[came_from[column]], came_from[column]
    return row_of[:size]


@subroutine
def _longest_paths(
    sources: Indices, targets: Indices, gains: Vector, logs: Vector, sign: float
) -> bool:
    """Give each unknown of `logs`, which is NaN, its longest path from the known ones.

    With a sign of -1 it is the shortest. Says whether any was reached.
    """
    is_open, reached = np.isnan(logs), False
    for _ in range(len(logs)):
        changed = False
        for k in range(len(gains)):
            offer, target = logs[sources[k]] + sign * gains[k], targets[k]
            if is_open[target] and np.isfinite(offer) and not sign * (offer - logs[target]) < 1e-6:
                logs[target], changed, reached = offer, True, True
        if not changed:
            break
    return reached


@kernel
def find_units(
    rows: Indices,
    columns: Indices,
    entries: Vector,
    forcing: Vector,
    units: Vector,
    scales: Vector,
) -> None:
    """Fill in each unknown's unit, and each equation's scale. All are powers of two.

    `forcing` is the size of each equation's other terms. An entry may repeat a place, and the
    largest counts. What no forcing reaches is as large as it can be without dominating an equation.
    """
    size, count = len(forcing), len(entries)
    costs, logs = np.full((size, size), _ABSENT), np.full(count + size, np.nan)
    for k in range(count):
        if 0.0 < abs(entries[k]) < np.inf:
            logs[k] = np.log2(abs(entries[k]))
            costs[rows[k], columns[k]] = min(costs[rows[k], columns[k]], -logs[k])
    equation_of, unknown_of, own = assignment(costs), np.empty(size, np.int64), np.empty(size)
    for j in range(size):
        unknown_of[equation_of[j]] = j
        own[j] = -costs[equation_of[j], j] if costs[equation_of[j], j] < _ABSENT else np.nan

    # A graph of the unknowns, with one more node of size 1 from which the forcing comes.
    sources, targets = np.full(count + size, size), np.empty(count + size, np.int64)
    for k in range(count):
        sources[k], targets[k] = columns[k], unknown_of[rows[k]]
        logs[k] -= own[targets[k]]
    for i in range(size):
        targets[count + i] = unknown_of[i]
        if 0.0 < forcing[i] < np.inf:
            logs[count + i] = np.log2(forcing[i]) - own[unknown_of[i]]
    found = np.full(size + 1, np.nan)
    for j in range(size, -1, -1):
        if np.isnan(found[j]):  # the forcing first, and then any part that is joined to no other
            found[j] = 0.0
            _longest_paths(sources, targets, logs, found, 1.0)
            while _longest_paths(targets, sources, logs, found, -1.0):
                _longest_paths(sources, targets, logs, found, 1.0)

    scales.fill(0.0)
    for j in range(size):
        units[j] = 2.0 ** np.floor(min(max(found[j], -_WIDEST), _WIDEST) + 0.5)
    for k in range(count):
        if abs(entries[k]) < np.inf:
            scales[rows[k]] = max(scales[rows[k]], abs(entries[k]) * units[columns[k]])
    for i in range(size):
        scales[i] = 2.0 ** np.floor(np.log2(scales[i]) + 0.5) if 1e-200 < scales[i] < 1e200 else 1.0
