"""Coordinates in which a posterior is nearly standard normal, fitted to draws and their gradients.

The fit minimises the Fisher divergence, the mean of |z + gradient in z|^2. That is zero at every
draw of a normal posterior, so it needs far fewer draws than a covariance matrix does.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dsgesens.arrays import Matrix, Vector

_BEND = 2.0  # standard deviations over which a skew sets in
_MOST_SKEW = 1.0
_SHRINKAGE = 15  # draws' worth of belief in the earlier correlations, and in no skew


@dataclass(frozen=True)
class Coordinates:
    """u = centre + scale * sinh(asinh(y) + skew), with y = shift + root @ z.

    A skew stretches one tail by exp(skew), and shortens the other as much.
    """

    centre: Vector
    scale: Vector
    skew: Vector
    shift: Vector
    root: Matrix

    @classmethod
    def linear(cls, centre: Vector, root: Matrix) -> Coordinates:
        zeros = np.zeros(len(centre))
        return cls(centre, zeros + 1, zeros, zeros, root)

    def to_u(self, z: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """Along the last axis: u, du/dy, and the derivative in y of its logarithm."""
        t, slope, bend = skewed(self.shift + z @ self.root.T, self.skew)
        return self.centre + self.scale * t, self.scale * slope, bend

    def to_z(self, u: Matrix) -> Matrix:
        y = skewed((u - self.centre) / self.scale, -self.skew)[0]
        return np.linalg.solve(self.root, (y - self.shift).T).T

    def log_jacobian(self, slopes: Matrix) -> Any:
        """log |du/dz|, from the du/dy of `to_u`."""
        return np.log(slopes).sum(axis=-1) + self._log_root

    @property
    def log_volume(self) -> float:
        """That without the skew."""
        return float(self.log_jacobian(self.scale))

    @cached_property
    def _log_root(self) -> float:
        return float(np.linalg.slogdet(self.root)[1])

    def refitted(self, draws: Matrix, gradients: Matrix) -> Coordinates:
        """To draws of u, with the log-density's gradient at each."""
        from scipy.optimize import minimize

        if not (np.ptp(draws, axis=0).all() and np.ptp(gradients, axis=0).all()):
            return self  # the chain has not moved
        centre, scale = draws.mean(axis=0), _BEND * draws.std(axis=0)
        t, on_t = (draws - centre) / scale, gradients * scale
        earlier = self.root * (self.scale / scale)[:, None]

        def centred(skew: Vector) -> tuple[Matrix, Matrix]:
            y, slope, bend = skewed(t, -skew)
            on_y = (on_t - bend) / slope
            return y - y.mean(axis=0), on_y - on_y.mean(axis=0)

        def divergence(skew: Vector) -> tuple[float, Vector]:
            y, on_y = centred(skew)
            root = _root(y, on_y, earlier)
            gap = np.linalg.solve(root, y.T).T + on_y @ root
            # The root is at its best, and each skew moves its own column alone.
            moved, on_moved = centred(skew + 1e-6)
            change = np.linalg.solve(root.T, gap.T).T * (moved - y)
            change += gap @ root.T * (on_moved - on_y)
            total = np.sum(gap**2) + _SHRINKAGE * skew @ skew
            return total / len(t), 2 * (change.sum(axis=0) / 1e-6 + _SHRINKAGE * skew) / len(t)

        limits = [(-_MOST_SKEW, _MOST_SKEW)] * len(centre)
        skew = minimize(divergence, 0 * centre, jac=True, bounds=limits, options={"maxiter": 15}).x
        shift = skewed(t, -skew)[0].mean(axis=0)
        return Coordinates(centre, scale, skew, shift, _root(*centred(skew), earlier))


def skewed(y: Matrix, skew: Vector) -> tuple[Matrix, Matrix, Matrix]:
    """sinh(asinh(y) + skew), its slope, and the slope of that slope's logarithm."""
    length, cosh, sinh = np.hypot(y, 1.0), np.cosh(skew), np.sinh(skew)
    slope = cosh + sinh * y / length
    return cosh * y + sinh * length, slope, sinh / (length**3 * slope)


def _root(draws: Matrix, gradients: Matrix, earlier: Matrix) -> Matrix:
    """Of the S with S cov(gradients) S = cov(draws), shrunk towards the `earlier` root's axes."""
    draws, gradients = np.linalg.solve(earlier, draws.T).T, gradients @ earlier
    sd = (draws.var(axis=0) / gradients.var(axis=0)) ** 0.25
    prior = _SHRINKAGE**0.5 * np.eye(len(sd))
    # Factors of the covariances, as a gradient far in a tail would swamp its square.
    of_draws = np.linalg.qr(np.vstack([draws / sd, prior])).R
    of_gradients = np.linalg.qr(np.vstack([gradients * sd, prior])).R
    left, values, _ = np.linalg.svd(of_draws @ of_gradients.T)
    return np.asarray(earlier * sd @ of_draws.T @ (left / np.sqrt(values)) @ left.T)
