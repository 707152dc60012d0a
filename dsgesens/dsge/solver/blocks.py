"""Which equations determine which variables, from the pattern of a Jacobian alone."""

from __future__ import annotations

from graphlib import TopologicalSorter

import numpy as np

from dsgesens.arrays import Indices


def _match(uses: list[list[int]]) -> list[int]:
    """An equation for each variable. Those left over are paired as they come.

    Augmenting paths, written out because importing scipy.sparse would slow every command.
    """
    equation_of = [-1] * len(uses)
    variable_of = [-1] * len(uses)
    for first in range(len(uses)):
        reached_from: dict[int, int] = {}
        waiting, free = [first], -1
        for equation in waiting:  # grows as it is read
            fresh = [variable for variable in uses[equation] if variable not in reached_from]
            reached_from.update(dict.fromkeys(fresh, equation))
            free = next((variable for variable in fresh if equation_of[variable] < 0), -1)
            if free >= 0:
                break
            waiting.extend(equation_of[variable] for variable in fresh)
        while free >= 0:
            equation = equation_of[free] = reached_from[free]
            variable_of[equation], free = free, variable_of[equation]
    spare = (equation for equation, variable in enumerate(variable_of) if variable < 0)
    return [equation if equation >= 0 else next(spare) for equation in equation_of]


def _dependencies(rows: Indices, columns: Indices, size: int) -> tuple[list[int], list[list[int]]]:
    """For each variable, its equation and the variables in that equation."""
    uses: list[list[int]] = [[] for _ in range(size)]
    for row, column in sorted(set(zip(rows.tolist(), columns.tolist(), strict=True))):
        uses[row].append(column)
    equation_of = _match(uses)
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
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    equation_of, needs = _dependencies(rows, columns, size)
    graph = np.zeros((size, size))
    for variable, needed in enumerate(needs):
        graph[variable, needed] = 1
    count, block_of = connected_components(csr_array(graph), connection="strong")
    earlier: dict[int, set[int]] = {block: set() for block in range(count)}
    for variable, needed in enumerate(needs):
        earlier[block_of[variable]].update(set(block_of[needed]) - {block_of[variable]})
    members = (np.flatnonzero(block_of == b) for b in TopologicalSorter(earlier).static_order())
    return [(np.array(equation_of)[variables], variables) for variables in members]
