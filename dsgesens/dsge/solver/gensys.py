"""Gensys (Sims 2002): the ordered QZ decomposition, and its verdicts.

    G0 z(t) = G1 z(t-1) + Pi eta(t),    z(t) = [b(t), E f(t+1)]

The expectation errors eta enter as last period's expectations do. So Sims's conditions reduce to
the rank of those columns of the unstable Schur vectors: a solution exists if the rank is the
number of unstable roots, and is unique if it is the number of forward-looking variables.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.dsge.solver.cyclic_reduction import STABLE_BELOW
from dsgesens.numerics.elimination import SINGULAR, eliminate
from dsgesens.numerics.fortran import NO, VECTORS, dgges, dtgsen
from dsgesens.numerics.jit import kernel

_ZERO_PAIR = 1e-10  # a root of 0/0 at this size means that the equations are dependent
_RANK = 1e-11


@dataclass(frozen=True)
class Determinacy:
    exists: bool
    unique: bool
    independent: bool = True  # False if the equations leave some variable undetermined
    moduli: Vector | None = None  # of the roots, ascending
    rule: Matrix | None = None  # X in f(t) = X b(t-1), if it exists and is unique

    @property
    def unstable_count(self) -> int:
        return 0 if self.moduli is None else int((self.moduli >= STABLE_BELOW).sum())


@kernel
def _ordered_qz(first: Matrix, second: Matrix, vectors: Matrix, roots: Matrix) -> int:
    """QZ of the transposed pencil, stable roots first; returns LAPACK's status.

    The rows of `vectors` become the right Schur vectors. A root is
    (roots[0] + i roots[1]) / roots[2].
    """
    size = len(first)
    work, unused = np.empty(64 * size + 64), np.empty(2)
    status, integers = np.zeros(1, np.int32), np.zeros(4, np.int32)
    select = np.zeros(size, np.int32)
    real, imaginary, scale = roots[0], roots[1], roots[2]
    dgges((
        NO, VECTORS, NO, np.uint64(0), size, first, size, second, size, integers,
        real, imaginary, scale, unused, 1, vectors, size, work, len(work), select, status,
    ))  # fmt: skip
    if status[0] != 0:
        return status[0]
    for i in range(size):
        select[i] = np.hypot(real[i], imaginary[i]) < STABLE_BELOW * abs(scale[i])
    dtgsen((
        0, 0, 1, select, size, first, size, second, size, real, imaginary, scale, unused, 1,
        vectors, size, integers, unused, unused, unused, work, len(work), integers[1:], 3, status,
    ))  # fmt: skip
    return status[0]


def _balance(jacobian: Matrix, variables: Indices, count: int) -> Vector:
    """Scale equations and variables in place, by powers of two. Returns each variable's unit."""
    units = np.ones(count)
    for _ in range(4):
        largest = np.abs(jacobian).max(axis=1)
        jacobian /= np.exp2(np.round(np.log2(np.where(largest > 0, largest, 1.0))))[:, None]
        largest = np.zeros(count)
        np.maximum.at(largest, variables, np.abs(jacobian).max(axis=0))
        # Rounding noise in a column of zeros must not be blown up into a coefficient.
        factors = np.exp2(-np.round(np.log2(np.where(largest * 1e13 > units, largest, 1.0)) / 2))
        jacobian *= factors[variables]
        units *= factors
    return units


def _pencil(jacobian: Matrix, forward: Indices, states: Indices) -> tuple[Matrix, Matrix] | None:
    """G0 and G1 with the static variables solved out, or None if they cannot be."""
    count, nf, nb = len(jacobian), len(forward), len(states)
    static = np.setdiff1d(np.arange(count), np.union1d(forward, states))
    work = np.ascontiguousarray(np.hstack([jacobian[:, static], jacobian]))
    if eliminate(work, len(static)) <= SINGULAR:
        return None
    dynamic = work[len(static) :, len(static) :]
    both = np.isin(forward, states)
    current = np.hstack([dynamic[:, states], dynamic[:, count : count + nf]])
    previous = -np.hstack([dynamic[:, count + nf :], dynamic[:, forward] * ~both])
    # A variable that is both a state and forward-looking is in z twice; these rows join the two.
    identity = np.eye(nb + nf)
    current = np.vstack([current, identity[np.searchsorted(states, forward[both])]])
    previous = np.vstack([previous, identity[nb + np.flatnonzero(both)]])
    return current, previous


def gensys(jacobian: Matrix, forward: Indices, states: Indices) -> Determinacy:
    """Judge and solve the model whose finite Jacobian is [B A C ...]."""
    count, nf, nb = len(jacobian), len(forward), len(states)
    balanced = jacobian[:, : count + nf + nb].copy()
    units = _balance(balanced, np.concatenate([np.arange(count), forward, states]), count)
    pencil = _pencil(balanced, forward, states)
    if pencil is None:
        return Determinacy(exists=False, unique=False, independent=False)
    vectors, roots = np.empty((nb + nf, nb + nf)), np.empty((3, nb + nf))
    status = _ordered_qz(pencil[1].T.copy(), pencil[0].T.copy(), vectors, roots) if nb + nf else 0
    above, below = np.hypot(roots[0], roots[1]), np.abs(roots[2])
    if status != 0 or (np.maximum(above, below) < _ZERO_PAIR).any():
        return Determinacy(exists=False, unique=False, independent=False)
    with np.errstate(divide="ignore", over="ignore"):
        moduli = above / below
    unstable = vectors[int((moduli < STABLE_BELOW).sum()) :]
    on_expectations = unstable[:, nb:]
    rank = np.linalg.matrix_rank(on_expectations, tol=_RANK) if on_expectations.size else 0
    exists, unique = bool(rank == len(unstable)), bool(rank == nf)
    rule = None
    if exists and unique:
        rule = -np.linalg.solve(on_expectations, unstable[:, :nb])
        rule = np.ascontiguousarray(units[forward, None] * rule / units[states])
    return Determinacy(exists, unique, moduli=np.sort(moduli), rule=rule)
