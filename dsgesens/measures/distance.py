"""The curvature of a minimum-distance criterion g'Wg, and what follows from it alone.

With W = R'R, all is computed from RJ by QR or SVD: J'WJ has the square of its condition number.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.measures.curvature import Curvature
from dsgesens.numerics.null_space import FLAT, unit_diagonal

_LEAST_ERROR = 1e-9  # of a unit column, however it was computed


@dataclass(frozen=True)
class Factored(Curvature):
    """H = root' root."""

    root: Matrix

    def without(self, held: Indices) -> Factored:
        rest = super().without(held)
        return Factored(**vars(rest), root=np.delete(self.root, held, axis=1))

    def inverse(self, free: Indices) -> Matrix:
        half = left_inverse(self.root[:, free])
        return np.asarray(half @ half.T)

    def solve(self, free: Indices, moved: Indices) -> Matrix:
        return np.asarray(left_inverse(self.root[:, free]) @ self.root[:, moved])


def left_inverse(tall: Matrix) -> Matrix:
    """inv(A'A) A'. NaN throughout if A has not full column rank."""
    rows, columns = tall.shape
    if not columns:
        return np.zeros((0, rows))
    q, r = np.linalg.qr(tall)
    if rows < columns or not np.diag(r).all():
        return np.full((columns, rows), np.nan)
    return np.asarray(scipy.linalg.solve_triangular(r, q.T))


def square_root(matrix: Matrix) -> Matrix:
    """R with R'R = matrix, which is positive semi-definite. R has a row for each unit of rank."""
    scaled, scales = unit_diagonal(matrix)
    if not np.any(scaled - np.diag(np.diag(scaled))):
        return np.asarray(np.diag(scales)[np.diag(scaled) > 0])
    spread, directions = np.linalg.eigh(scaled)
    kept = spread > 4 * len(spread) * np.finfo(float).eps * spread.max()
    return np.asarray(np.sqrt(spread[kept, None]) * directions.T[kept] * scales)


def inverse_root(covariance: Matrix) -> Matrix | None:
    """R with R'R = inv(covariance); None if that is singular."""
    root = square_root(covariance)
    if len(root) < len(covariance):
        return None
    scales = np.sqrt(np.diag(covariance))
    return np.asarray(np.linalg.inv(root / scales).T / scales)


def distance_curvature(root: Matrix, error: Matrix, estimated_count: int) -> Factored:
    """The curvature H = root' root, where root = RJ has an error of about `error`.

    A direction is flat if root moves along it by no more than its error does. `expected` is made
    to say so: exactly flat there, and nowhere else, however ill-conditioned the rest is.
    """
    norms = np.linalg.norm(root, axis=0)
    noise = np.linalg.norm(error, axis=0) / np.where(norms, norms, 1.0)
    live = (norms > 0) & (_noise_ceiling(noise) < 1)
    expected = np.zeros((len(norms), len(norms)))
    if live.any():
        scaled = _denoised_curvature(root[:, live] / norms[live], error[:, live] / norms[live])
        expected[np.ix_(live, live)] = scaled * norms[live] * norms[live, None]
    root = root * live
    return Factored(root.T @ root, expected, estimated_count, root)


def _noise_ceiling(noise: Vector) -> Vector:
    """The largest signal that this relative noise could pass for.

    The margin narrows as the noise grows, or a rough simulator could identify nothing.
    """
    return np.asarray(noise * np.clip(-np.log10(noise + _LEAST_ERROR), 1.5, 4.0))


def _denoised_curvature(unit: Matrix, error: Matrix) -> Matrix:
    count = unit.shape[1]
    padded = np.vstack([unit, np.zeros((max(count - len(unit), 0), count))])
    _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    noise = np.linalg.norm(directions * np.linalg.norm(error, axis=0), axis=1) + _LEAST_ERROR
    flat = strengths <= _noise_ceiling(noise)
    flat[0] = False
    strong = directions[~flat] * np.maximum(strengths[~flat], np.sqrt(10 * FLAT))[:, None]
    if flat.any():
        # How far the error could turn a flat direction towards each parameter.
        leaning = np.linalg.norm(directions[~flat] / strengths[~flat, None], axis=0)
        null = _sparse_basis(directions[flat].T, 4 * noise[flat].max() * leaning)
        strong = strong - strong @ null @ left_inverse(null)
    return np.asarray(strong.T @ strong)


def _sparse_basis(null: Matrix, doubt: Vector) -> Matrix:
    """A basis of the same space, with zeros for the components that are within their doubt."""
    pivots = scipy.linalg.qr(null.T, pivoting=True)[2][: null.shape[1]]
    basis = null @ np.linalg.inv(null[pivots])
    limit = np.minimum(doubt, 0.05)[:, None] * np.linalg.norm(basis, axis=0)
    return np.where(np.abs(basis) > limit, basis, 0.0)


def moment_sensitivity(jacobian: Matrix, weight_root: Matrix) -> Matrix:
    """Λ = -inv(G'WG) G'W (Jørgensen 2021, eq. 5; Andrews, Gentzkow and Shapiro 2017)."""
    return np.asarray(0.0 - left_inverse(weight_root @ jacobian) @ weight_root)


def excess_statistic(jacobian: Matrix, gaps: Vector) -> float:
    """The squared length of what no change in the parameters could remove from `gaps`.

    With both whitened by Ω this is Hansen's J, and it stays chi-squared under any weights: it is
    g' inv(M Ω M') g for M = I + GΛ, on the range of M.
    """
    left = gaps - jacobian @ (left_inverse(jacobian) @ gaps)
    return float(left @ left)
