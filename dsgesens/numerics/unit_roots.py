"""Splits a linear process into its unit roots and a stationary rest."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from dsgesens.numerics.dual import Dual
from dsgesens.numerics.stein import solve_lyapunov

UNIT_FROM = 1 - 1e-6  # roots of this modulus or more are unit roots, as in Dynare
# `solve_lyapunov` ends within this many doublings only if every root is below UNIT_FROM.
STATIONARY_DOUBLINGS = 24
VISIBLE = 1e-7  # smaller loadings on a unit root are rounding


def unit_root_basis(transition: Dual) -> Dual:
    """Orthonormal columns that span the unit roots' invariant subspace."""
    size = len(transition.value)
    if size == 0:
        return transition.constant(np.zeros((0, 0)))

    def is_unit(real: float, imaginary: float) -> bool:
        return bool(np.hypot(real, imaginary) >= UNIT_FROM)

    triangle, vectors, count = scipy.linalg.schur(transition.value, sort=is_unit)
    basis, rest = vectors[:, :count], vectors[:, count:]
    tangent = np.zeros((len(transition.tangent), size, count))
    if 0 < count < size:
        # The subspace turns by rest @ Y, where T22 Y - Y T11 = -rest' dT basis.
        blocks = triangle[count:, count:], triangle[:count, :count]
        for turn, change in zip(tangent, rest.T @ transition.tangent @ basis, strict=True):
            solution, scale, _ = scipy.linalg.lapack.dtrsyl(*blocks, -change, isgn=-1)
            turn += rest @ solution / scale
    return Dual(basis, tangent)


def stationary_covariance(transition: Dual, noise: Dual, basis: Dual) -> Dual:
    """Covariance of the part of x(t+1) = T x(t) + noise that is orthogonal to `basis`."""
    if basis.value.size:
        projection = basis.constant(np.eye(len(basis.value))) - basis @ basis.T
        transition, noise = projection @ transition, projection @ noise @ projection
    matrix = transition.value.copy()
    value = noise.value[None].copy()
    solve_lyapunov(matrix, value)
    cross = transition.tangent @ (value[0] @ matrix.T)
    tangent = np.ascontiguousarray(noise.tangent + cross + cross.swapaxes(1, 2))
    solve_lyapunov(matrix, tangent)
    return Dual((value[0] + value[0].T) / 2, tangent)
