"""Which parameters a positive semi-definite information matrix cannot tell apart."""

from __future__ import annotations

from itertools import combinations
from math import comb

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.numerics.null_space import FLAT, flat_directions, redundant

_MOST_SETS = 20


def minimal_sets(information: Matrix, below: float = FLAT) -> list[list[int]]:
    """Sets that are not identified, though each would be with any one member fixed.

    Where overlapping sets are very many, only enough of them to span the flat directions.
    """
    null = flat_directions(information, below)
    if not null.size:
        return []
    pivots = redundant(null, np.ones(len(null), np.bool_))
    basis = null @ np.linalg.inv(null[pivots])
    found: list[tuple[int, ...]] = []
    for group in _overlapping(basis):
        spanning = {_support(direction) for direction in basis[:, group].T}
        found += _all_sets(basis[:, group]) or spanning
    return sorted(list(members) for members in found)


def _support(direction: Vector) -> tuple[int, ...]:
    return tuple(np.flatnonzero(np.abs(direction) > 1e-7 * np.abs(direction).max()).tolist())


def _overlapping(basis: Matrix) -> list[list[int]]:
    """The columns, grouped so that different groups share no parameter."""
    groups: list[tuple[set[int], list[int]]] = []
    for column, direction in enumerate(basis.T):
        members, columns = set(_support(direction)), [column]
        for group in [group for group in groups if group[0] & members]:
            groups.remove(group)
            members, columns = members | group[0], columns + group[1]
        groups.append((members, columns))
    return [columns for _, columns in groups]


def _all_sets(basis: Matrix) -> set[tuple[int, ...]]:
    """With d flat directions, holding d - 1 parameters still leaves one: a minimal set."""
    members = sorted({member for direction in basis.T for member in _support(direction)})
    held_count = basis.shape[1] - 1
    if held_count == 0 or comb(len(members), held_count) > 5000:
        return set()
    found = set()
    for held in combinations(members, held_count):
        rows = basis[list(held)]
        _, strengths, mixtures = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        if strengths.min() > 1e-5:
            found.add(_support(basis @ mixtures[-1]))
    return found if len(found) <= _MOST_SETS else set()
