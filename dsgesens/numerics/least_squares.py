"""Minimises a sum of squares within bounds, when the residuals come from a black box."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.optimize

from dsgesens.arrays import Matrix, Vector
from dsgesens.numerics.optimiser import Bounds, maximise

Residuals = Callable[[Vector], Vector | None]  # None where the function fails
_RESTART = 25  # iterations of Gauss-Newton, after which its progress is judged


class _Units:
    """The start is all ones, and a unit is the parameter's size: SciPy's first steps suit that."""

    def __init__(self, start: Vector, box: Bounds, sizes: Vector) -> None:
        self.start, self.box, self.sizes = start, box, sizes
        self.ones: Vector = np.ones(len(start))
        self.lower, self.upper = (1 + (edge - start) / sizes for edge in (box.lower, box.upper))

    def x(self, z: Vector) -> Vector:
        return self.box.move(self.start, (z - 1) * self.sizes)

    def landed(self, z: Vector) -> Vector:
        """On any bound that the search has all but reached."""
        x = np.where(z - self.lower < 1e-8, self.box.lower, self.x(z))
        return np.where(self.upper - z < 1e-8, self.box.upper, x)


def gauss_newton(
    residuals: Residuals,
    jacobian: Callable[[Vector], Matrix],
    start: Vector,
    box: Bounds,
    sizes: Vector,
    most_iterations: int,
) -> tuple[Vector, bool]:
    """Minimise r'r by the steps -inv(J'J) J'r, within a trust region and the bounds.

    Gives the point, and whether the iterations ran out.
    """
    units = _Units(start, box, sizes)
    z, left = units.ones, most_iterations
    while True:
        z, kept, ended = _trust_region(residuals, jacobian, units, z, min(left, _RESTART))
        left -= _RESTART
        if ended or left <= 0:
            return _settled(residuals, units, z), not ended
        if kept > 0.9:
            return _quasi_newton(residuals, jacobian, _settled(residuals, units, z), box, left)


def _trust_region(
    residuals: Residuals, jacobian: Callable[[Vector], Matrix], units: _Units, z: Vector, most: int
) -> tuple[Vector, float, bool]:
    """The point reached, the share of the distance that remains, and whether that is the end."""
    first = np.asarray(residuals(units.x(z)))
    length = float(np.linalg.norm(first))
    if length == 0:
        return z, 0.0, True

    def scaled(z: Vector) -> Vector:
        found = residuals(units.x(z))
        return np.full(len(first), np.inf) if found is None else found / length

    with np.errstate(all="ignore"):  # SciPy divides by the zero of a flat direction
        result = scipy.optimize.least_squares(
            scaled,
            z,
            lambda z: jacobian(units.x(z)) * units.sizes / length,
            bounds=(units.lower, units.upper),
            ftol=1e-14,
            xtol=1e-10,
            gtol=1e-15,
            max_nfev=most + 1,
        )
    return result.x, 2 * result.cost, result.status != 0


def _quasi_newton(
    residuals: Residuals,
    jacobian: Callable[[Vector], Matrix],
    start: Vector,
    box: Bounds,
    most: int,
) -> tuple[Vector, bool]:
    """Gauss-Newton crawls where the fit is poor. BFGS learns the curvature that it leaves out."""
    unit = float(np.linalg.norm(np.asarray(residuals(start)))) / 10 or 1.0  # as a log-likelihood

    def objective(x: Vector) -> tuple[float, Vector]:
        found = residuals(x)
        if found is None:
            return -np.inf, np.zeros(len(x))
        return -float(found @ found) / 2 / unit**2, -jacobian(x).T @ found / unit**2

    def information(x: Vector) -> Matrix:
        slopes = jacobian(x) / unit
        return np.asarray(slopes.T @ slopes)

    best = maximise(objective, information, start, box, most)
    return best.x, best.iterations == most


def nelder_mead(
    residuals: Residuals, start: Vector, box: Bounds, sizes: Vector, most_iterations: int
) -> tuple[Vector, bool]:
    """It needs no derivatives. Gives the point, and whether the iterations ran out."""
    units = _Units(start, box, sizes)
    inward = np.where(units.upper - 1 >= 1 - units.lower, 0.1, -0.1)

    def distance(z: Vector) -> float:
        found = residuals(units.x(z))
        # Outside the bounds it grows, so that the simplex does not collapse onto one.
        outside = np.abs(z - np.clip(z, units.lower, units.upper)).sum()
        return np.inf if found is None else float(found @ found) * (1 + outside)

    options = {
        "initial_simplex": np.vstack([units.ones, units.ones + np.diag(inward)]),
        "xatol": 1e-8,
        "fatol": np.inf,  # noise would keep the values apart for ever
        "maxiter": most_iterations * len(start),
        "adaptive": len(start) > 2,
    }
    result = scipy.optimize.minimize(distance, units.ones, method="Nelder-Mead", options=options)
    return _settled(residuals, units, result.x), not result.success


def _settled(residuals: Residuals, units: _Units, z: Vector) -> Vector:
    landed = units.landed(z)
    return units.x(z) if residuals(landed) is None else landed


def newton_step(jacobian: Matrix, residuals: Vector, x: Vector, box: Bounds) -> Vector:
    """The step d within the bounds that minimises |r + J d|²."""
    norms, length = np.linalg.norm(jacobian, axis=0), float(np.linalg.norm(residuals))
    if length == 0 or not len(x):
        return np.zeros(len(x))
    units = length / np.where(norms > 0, norms, 1.0)
    limits = ((box.lower - x) / units, (box.upper - x) / units)
    found = scipy.optimize.lsq_linear(
        jacobian * units / length, -residuals / length, limits, "bvls"
    )
    return np.asarray(found.x * units)
