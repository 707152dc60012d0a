"""Which equations determine which variables, from the pattern of a Jacobian alone."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Indices
from dsgesens.numerics.scaling import assignment
from dsgesens.numerics.triangular import ordered_blocks


def _dependencies(rows: Indices, columns: Indices, size: int) -> tuple[list[int], list[list[int]]]:
    """For each variable, its equation and the variables in that equation."""
    uses: list[list[int]] = [[] for _ in range(size)]
    for row, column in sorted(set(zip(rows.tolist(), columns.tolist(), strict=True))):
        uses[row].append(column)
    costs = np.ones((size, size))
    costs[rows, columns] = 0.0
    equation_of = assignment(costs).tolist()
    return equation_of, [uses[equation] for equation in equation_of]


def upstream(rows: Indices, columns: Indices, size: int, targets: Indices) -> set[int]:
    """The targets, and every variable that is needed to determine them."""
    _, needs = _dependencies(rows, columns, size)
    found = set(targets.tolist())
    waiting = list(found)
    while waiting:
        fresh = set(needs[waiting.pop()]) - found
        found |= fresh
        waiting.extend(fresh)
    return found


def triangular_blocks(rows: Indices, columns: Indices, size: int) -> list[tuple[Indices, Indices]]:
    """(equations, variables) that must be solved together, in the order to solve them."""
    equation_of, needs = _dependencies(rows, columns, size)
    graph = np.zeros((size, size), np.bool_)
    for variable, needed in enumerate(needs):
        graph[variable, needed] = True
    return [(np.array(equation_of)[variables], variables) for variables in ordered_blocks(graph)]
