"""The stationary start, in kernels: the common case, where every microsecond counts."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Indices, Matrix
from dsgesens.numerics.elementwise import copy
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.products import multiply, multiply_add
from dsgesens.numerics.stein import solve_lyapunov
from dsgesens.numerics.unit_roots import STATIONARY_DOUBLINGS


@kernel
def select_dynamics(
    policy: Matrix,
    rows: Indices,
    columns: Indices,
    shocks: Matrix,
    errors: Matrix,
    transition: Matrix,
    noise: Matrix,
) -> None:
    """M and the noise's covariance, from the policy and the covariances of shocks and errors."""
    n, first_shock = len(columns), policy.shape[1] - len(shocks)
    loadings, weighted = np.empty((len(shocks), len(rows))), np.empty((len(shocks), len(rows)))
    for i in range(len(rows)):
        for j in range(n):
            transition[i, j] = policy[rows[i], columns[j]]
        for j in range(len(shocks)):
            loadings[j, i] = policy[rows[i], first_shock + j]
    multiply(weighted, shocks, loadings)
    multiply(noise, loadings.T, weighted)
    for i in range(len(errors)):
        for j in range(len(errors)):
            noise[n + i, n + j] += errors[i, j]


@kernel
def stationary_start(transition: Matrix, noise: Matrix, first: Matrix, cross: Matrix) -> bool:
    """Fill `first` with the covariance of z(t), and `cross` with its covariance with x(t).

    Returns False if there may be a unit root.
    """
    n = transition.shape[1]
    covariance, transposed = np.empty((1, n, n)), np.empty((n, len(transition)))
    copy(covariance[0], noise[:n, :n])
    if not 0 <= solve_lyapunov(transition[:n], covariance) <= STATIONARY_DOUBLINGS:
        return False
    copy(transposed, transition.T)
    multiply(cross, transition, covariance[0])
    multiply_add(first, noise, 1.0, cross, transposed)
    return True


def pull_stationary_start(
    transition: Matrix, cross: Matrix, first_adjoint: Matrix
) -> tuple[Matrix, Matrix]:
    """Adjoints of M and of the noise, from the symmetric adjoint of `first`."""
    n = transition.shape[1]
    states = (transition.T @ first_adjoint @ transition)[None]
    solve_lyapunov(transition[:n].T.copy(), states)
    noise_adjoint = first_adjoint.copy()
    noise_adjoint[:n, :n] += states[0]
    return 2 * noise_adjoint @ cross, noise_adjoint
