"""Gensys (Sims 2002): the ordered QZ decomposition, and its verdicts.

    G0 z(t) = G1 z(t-1) + Pi eta(t),    z(t) = [b(t), E f(t+1)]

The expectation errors eta enter as last period's expectations do. So Sims's conditions reduce to
the rank of those columns of the unstable Schur vectors: a solution exists if the rank is the
number of unstable roots, and is unique if it is the number of forward-looking variables.

The tolerances are for a Jacobian in the model's `Units`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.numerics.elimination import SINGULAR, eliminate
from dsgesens.numerics.fortran import NO, VECTORS, dgges, dtgsen
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.triangular import STABLE_BELOW, Roots, merge_split_roots

_ZERO_PAIR = 1e-10  # a root of 0/0 at this size means that the equations are dependent
_RANK = 1e-13
_NOISE = 1e-13  # in the rule; as a guess, 0 is better for an entry that is far smaller


@dataclass(frozen=True)
class Determinacy:
    exists: bool
    unique: bool
    moduli: Vector | None = None  # of the roots, ascending; None if the equations are dependent
    # X in f(t) = X b(t-1), if it exists and is unique. Also if none seems to exist, where rounding
    # may have split a repeated unit root and moved a part of it outside. The caller must check it.
    rule: Matrix | None = None

    @property
    def unstable_count(self) -> int:
        return 0 if self.moduli is None else int((self.moduli >= STABLE_BELOW).sum())


@kernel
def _qz(first: Matrix, second: Matrix, vectors: Matrix, roots: Matrix) -> int:
    """QZ of the transposed pencil; returns LAPACK's status.

    The rows of `vectors` become the right Schur vectors. A root is
    (roots[0] + i roots[1]) / roots[2].
    """
    size = len(first)
    work, unused = np.empty(64 * size + 64), np.empty(2)
    status, integers = np.zeros(1, np.int32), np.zeros(size + 1, np.int32)
    dgges((
        NO, VECTORS, NO, np.uint64(0), size, first, size, second, size, integers,
        roots[0], roots[1], roots[2], unused, 1, vectors, size, work, len(work), integers[1:],
        status,
    ))  # fmt: skip
    return status[0]


@kernel
def _reorder(first: Matrix, second: Matrix, vectors: Matrix, roots: Matrix, stable: Indices) -> int:
    """Move the `stable` roots of `_qz` to the front."""
    size = len(first)
    work, unused = np.empty(64 * size + 64), np.empty(2)
    status, integers = np.zeros(1, np.int32), np.zeros(4, np.int32)
    select = np.zeros(size, np.int32)
    for i in stable:
        select[i] = 1
    dtgsen((
        0, 0, 1, select, size, first, size, second, size, roots[0], roots[1], roots[2], unused, 1,
        vectors, size, integers, unused, unused, unused, work, len(work), integers[1:], 3, status,
    ))  # fmt: skip
    return status[0]


def _pencil(jacobian: Matrix, forward: Indices, states: Indices) -> tuple[Matrix, Matrix] | None:
    """G0 and G1 with the static variables solved out, or None if they cannot be."""
    count, nf, nb = len(jacobian), len(forward), len(states)
    roles = np.bincount(np.concatenate([forward, states]), minlength=count)
    static, both = np.flatnonzero(roles == 0), roles[forward] == 2
    work = np.ascontiguousarray(np.hstack([jacobian[:, static], jacobian]))
    if eliminate(work, len(static)) <= SINGULAR:
        return None
    dynamic = work[len(static) :, len(static) :]
    current = np.hstack([dynamic[:, states], dynamic[:, count : count + nf]])
    previous = -np.hstack([dynamic[:, count + nf :], dynamic[:, forward] * ~both])
    # A variable that is both a state and forward-looking is in z twice; these rows join the two.
    identity = np.eye(nb + nf)
    current = np.vstack([current, identity[np.searchsorted(states, forward[both])]])
    previous = np.vstack([previous, identity[nb + np.flatnonzero(both)]])
    return current, previous


def _may_be_split(roots: Roots, outside: int) -> bool:
    """Whether a root outside the circle has enough others near it to be a part of a unit root."""
    gap = abs(roots[outside]) - 1
    return bool(gap < 0.005 and gap ** (np.abs(roots - roots[outside]) < 4 * gap).sum() < 1e-8)


def gensys(jacobian: Matrix, forward: Indices, states: Indices) -> Determinacy:
    """Judge and solve the model whose finite Jacobian is [B A C ...]."""
    count, nf, nb = len(jacobian), len(forward), len(states)
    pencil = _pencil(jacobian[:, : count + nf + nb], forward, states)
    if pencil is None:
        return Determinacy(exists=False, unique=False)
    vectors, roots = np.empty((nb + nf, nb + nf)), np.empty((3, nb + nf))
    arrays = pencil[1].T.copy(), pencil[0].T.copy(), vectors, roots
    status = _qz(*arrays) if nb + nf else 0
    above, below = roots[0] + 1j * roots[1], np.abs(roots[2])
    if status != 0 or (np.maximum(np.abs(above), below) < _ZERO_PAIR).any():
        return Determinacy(exists=False, unique=False)
    is_finite, found = below > 1e-100 * np.abs(above), np.full(nb + nf, np.inf, complex)
    found[is_finite] = merge_split_roots(above[is_finite] / below[is_finite])
    moduli = np.abs(found)
    order, stable = np.argsort(moduli, kind="stable"), int((moduli < STABLE_BELOW).sum())
    in_doubt = stable < nb and _may_be_split(found, order[nb - 1])
    stable = nb if in_doubt else stable
    if nb + nf and _reorder(*arrays, order[:stable]) != 0:
        return Determinacy(exists=stable >= nb, unique=stable <= nb, moduli=moduli[order])
    unstable = vectors[stable:]
    on_expectations = unstable[:, nb:]
    rank = np.linalg.matrix_rank(on_expectations, tol=_RANK) if on_expectations.size else 0
    exists, unique = bool(rank == len(unstable)), bool(rank == nf)
    rule = None
    if exists and unique:
        rule = -np.linalg.solve(on_expectations, unstable[:, :nb])
        rule = np.ascontiguousarray(np.where(np.abs(rule) > _NOISE, rule, 0.0))
    return Determinacy(exists and not in_doubt, unique, moduli=moduli[order], rule=rule)
