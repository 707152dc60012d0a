"""A square matrix in triangular form, with repeated roots told from roots that are merely close.

Rounding splits a root of multiplicity k by about eps**(1/k), which for k = 3 is more than the
margin of a unit root. Each block of states that depend on each other is treated alone and in
balanced units. So neither the user's units nor the roots of another block play a part.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from dsgesens.arrays import Indices, Mask, Matrix, Stack, Vector
from dsgesens.numerics.stein import solve_stein

Roots = NDArray[np.complex128]

UNIT_FROM = 1 - 1e-6  # roots of this modulus or more are unit roots, as in Dynare
STABLE_BELOW = 1 + 1e-6  # Dynare's qz_criterium: unit roots count as stable
WIDEST_SPLIT = 0.02  # of a repeated root, by rounding
_SPLIT_SUMS = 1e-11
_SINGULAR = 1e-13  # of a balanced block less a root; two roots at 1 +- 1e-6 leave more


def ordered_blocks(depends: Mask) -> list[Indices]:
    """The sets of rows that depend on each other, each after all that it depends on."""
    reach = (depends | np.eye(len(depends), dtype=np.bool_)).astype(np.float32)
    while not np.array_equal(further := np.sign(reach @ reach), reach):
        reach = further
    first = (reach * reach.T).argmax(axis=1)
    order = np.lexsort((first, reach.sum(axis=1)))
    ends = [0, *(np.flatnonzero(np.diff(first[order])) + 1).tolist(), len(order)]
    return [order[start:end] for start, end in pairwise(ends)]


def merge_split_roots(roots: Roots) -> Roots:
    """Put each set of roots near the unit circle, if rounding split it from one, at its mean.

    Such a set is a regular polygon: around the mean, every sum of its powers is at rounding level.
    """
    result, near = roots.copy(), np.flatnonzero(np.abs(np.abs(roots) - 1) < WIDEST_SPLIT)
    if len(near) < 2:
        return result
    gaps = roots[near] - roots[near, None]
    gaps = np.take_along_axis(gaps, np.argsort(np.abs(gaps), axis=1), axis=1)
    counts = 1 + np.arange(len(near))
    means = gaps.cumsum(axis=1) / counts
    squares = (gaps**2).cumsum(axis=1) - counts * means**2
    fits = (np.abs(squares) < _SPLIT_SUMS) & (np.abs(gaps) < 2 * WIDEST_SPLIT) & (counts > 1)
    for i, last in zip(*np.nonzero(fits), strict=True):  # the largest set of each root comes last
        powers = (gaps[i, : last + 1, None] - means[i, last]) ** counts[1 : last + 1]
        if np.abs(powers.sum(axis=0)).max() < _SPLIT_SUMS:
            result[near[i]] = roots[near[i]] + means[i, last]
    return result


@dataclass(frozen=True)
class Triangular:
    """The matrix is vectors @ form @ inverse. The form is upper triangular, but for complex pairs.

    Each block is a run of its coordinates, with those of the unit roots first, and depends only on
    later blocks. It mixes only its own `states`, each in its unit.
    """

    vectors: Matrix
    inverse: Matrix
    form: Matrix
    moduli: Vector  # by coordinate
    blocks: list[slice]
    states: Indices
    units: Vector

    @classmethod
    def of(cls, matrix: Matrix) -> Triangular:
        size, groups = len(matrix), ordered_blocks(matrix != 0)[::-1] if len(matrix) else []
        states = np.concatenate([np.zeros(0, np.int64), *groups])
        ends = np.cumsum([0, *map(len, groups)]).tolist()
        blocks = list(map(slice, ends, ends[1:]))
        ordered = matrix[np.ix_(states, states)]
        turn, units, moduli, own = np.eye(size), np.ones(size), np.abs(np.diag(ordered)), []
        for block in (block for block in blocks if block.stop > block.start + 1):
            # With the identity, links that are all weak are left as they are.
            sizes = np.abs(ordered[block, block]) + np.eye(block.stop - block.start)
            units[block] = scipy.linalg.lapack.dgebal(sizes, scale=1)[3]
            balanced = ordered[block, block] * units[block] / units[block, None]
            triangle, turn[block, block], moduli[block] = _schur(balanced)
            own.append((block, triangle))
        right, left, back = turn * units[:, None], turn.T / units, np.argsort(states)
        form = left @ ordered @ right
        for block, triangle in own:
            form[block, block] = triangle
        return cls(right[back], left[:, back], form, moduli, blocks, states, units)


def _schur(matrix: Matrix) -> tuple[Matrix, Matrix, Vector]:
    """The real Schur form with the unit roots first, its vectors, and the roots' moduli.

    Repeated roots at 1 and -1 are taken out one by one, as null vectors (Kublanovskaya's
    staircase). That is accurate where the roots themselves are not, and leaves them exact.
    """
    form, vectors, done = matrix.copy(), np.eye(len(matrix)), 0
    roots = np.linalg.eigvals(matrix).astype(complex)
    centres = merge_split_roots(roots)
    sizes = np.abs(centres)
    is_split = np.where(centres != roots, np.abs(sizes - 1) < 1 - UNIT_FROM, sizes > 1 + 1e-9)
    for root in (1.0, -1.0):
        allowed = _SINGULAR * np.abs(matrix).max()
        near = np.abs(roots - root) < WIDEST_SPLIT
        for _ in range(near.sum() if near.sum() > 1 and is_split[near].any() else 0):
            _, strengths, rows = np.linalg.svd(form[done:, done:] - root * np.eye(len(form) - done))
            if strengths[-1] > allowed:
                break
            _rotate(form, vectors, done, rows[::-1].T)
            form[done:, done], form[done, done] = 0.0, root
            done, allowed = done + 1, min(10 * allowed, 1e-9)
    if done == len(form):
        return form, vectors, np.ones(done)
    rest, _, real, imaginary, turn, *_ = scipy.linalg.lapack.dgees(
        lambda *_: False, form[done:, done:]
    )
    moduli = np.abs(merge_split_roots(real + 1j * imaginary))
    is_unit = moduli >= UNIT_FROM
    rest, turn, *_ = scipy.linalg.lapack.dtrsen(is_unit, rest, turn, job="N")
    _rotate(form, vectors, done, turn)
    form[done:, done:] = rest
    return form, vectors, np.concatenate([np.ones(done), moduli[is_unit], moduli[~is_unit]])


def _rotate(form: Matrix, vectors: Matrix, first: int, turn: Matrix) -> None:
    form[first:] = turn.T @ form[first:]
    form[:, first:] = form[:, first:] @ turn
    vectors[:, first:] = vectors[:, first:] @ turn


def largest_root(matrix: Matrix) -> float:
    """The largest modulus, with each repeated root at its true place."""
    return float(Triangular.of(matrix).moduli.max(initial=0.0))


def stein_solutions(left: Matrix, right: Matrix, constants: Stack) -> Stack | None:
    """X = C + left @ X @ right for each C, whatever roots repeat; None if the series diverges."""
    found = constants.copy()
    if solve_stein(np.ascontiguousarray(left), np.ascontiguousarray(right), found) >= 0:
        return found
    if not np.isfinite(left.sum() + right.sum()):
        return None
    first, second = Triangular.of(left), Triangular.of(right)
    found = first.inverse @ constants @ second.vectors
    if solve_stein(first.form, second.form, found) < 0:
        return None
    return np.asarray(first.vectors @ found @ second.inverse)
