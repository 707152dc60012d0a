"""The curvature of an objective, and the covariance of any set of parameters left free."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from dsgesens.arrays import Indices, Mask, Matrix, Vector
from dsgesens.numerics.null_space import flat_directions, involved, redundant, unit_diagonal

_CURVED = 1e-4  # an eigenvalue, at a unit diagonal, that no slack in the optimiser could explain
_STILL = 1e-6  # the share of a gradient along flat directions that counts as rounding
_NO_MAXIMUM = "The estimates are not at an optimum: the curvature there is not positive definite."


@dataclass(frozen=True)
class Curvature:
    """H, with the estimated parameters first.

    `expected` is positive semi-definite and decides what is identified. It is H itself, unless H
    has terms that vanish on average and so hide a flat direction, as an observed Hessian has.
    """

    matrix: Matrix
    expected: Matrix
    estimated_count: int

    @property
    def everything(self) -> Indices:
        return np.arange(len(self.matrix))

    @property
    def estimated(self) -> Indices:
        return self.everything[: self.estimated_count]

    @property
    def calibrated(self) -> Indices:
        return self.everything[self.estimated_count :]

    def without(self, held: Indices) -> Curvature:
        """With these calibrated parameters taken as known."""
        kept = np.ix_(*[np.delete(self.everything, held)] * 2)
        return Curvature(self.matrix[kept], self.expected[kept], self.estimated_count)

    def inverse(self, free: Indices) -> Matrix:
        return inverse_if_definite(self.matrix[np.ix_(free, free)])

    def solve(self, free: Indices, moved: Indices) -> Matrix:
        """inv(H11) H12."""
        return np.asarray(self.inverse(free) @ self.matrix[np.ix_(free, moved)])


def bordered(curvature: Curvature, pulls: Matrix) -> Curvature:
    """With a further fixed value for each column of `pulls`: its effect on the estimates' slope.

    Only their sensitivities have a meaning, as their own curvature is left at 0.
    """
    size, count = len(curvature.matrix), curvature.estimated_count
    matrix, expected = (
        np.pad(each, (0, pulls.shape[1])) for each in (curvature.matrix, curvature.expected)
    )
    matrix[:count, size:], matrix[size:, :count] = -pulls, -pulls.T
    return Curvature(matrix, expected, count)


def inverse_if_definite(matrix: Matrix) -> Matrix:
    """The inverse; NaN throughout if the matrix is not positive definite."""
    scaled, scales = unit_diagonal(matrix)
    try:
        factor = scipy.linalg.cholesky(scaled, lower=True)
    except (np.linalg.LinAlgError, ValueError):  # the second is for NaN
        return np.full(matrix.shape, np.nan)
    root = scipy.linalg.solve_triangular(factor, np.eye(len(matrix)), lower=True) / scales
    return np.asarray(root.T @ root)


def spanning(curvature: Curvature, free: Indices) -> tuple[Indices, Mask]:
    """The places in `free` left once the redundant parameters are held, and the unidentified.

    The entries of identified parameters do not depend on which ones are held.
    """
    null = flat_directions(curvature.expected[np.ix_(free, free)])
    held = redundant(null, free >= curvature.estimated_count)
    return np.delete(np.arange(len(free)), held), involved(null)


def covariance(curvature: Curvature, free: Indices) -> Matrix:
    """inv(H) of the free parameters. An unidentified one has variance inf and covariances NaN."""
    kept, unidentified = spanning(curvature, free)
    return completed(curvature.inverse(free[kept]), kept, unidentified)


def completed(of_kept: Matrix, kept: Indices, unidentified: Mask) -> Matrix:
    """The covariance of all, from that of those which `spanning` keeps."""
    whole = np.zeros((len(unidentified), len(unidentified)))
    whole[np.ix_(kept, kept)] = of_kept
    whole[unidentified], whole[:, unidentified] = np.nan, np.nan
    whole[unidentified, unidentified] = np.inf
    return whole


def standard_deviations(curvature: Curvature, free: Indices) -> Vector:
    return np.sqrt(np.diag(covariance(curvature, free)))


def deviations_of(curvature: Curvature, free: Indices, gradient: Matrix | None) -> Vector:
    """Of functions of the parameters, by the delta method; by default of the estimates.

    `gradient` has a row for each. One is identified if no flat direction moves it, even where its
    parameters are not.
    """
    if gradient is None:
        return standard_deviations(curvature, free)[: curvature.estimated_count]
    expected, slopes = curvature.expected[np.ix_(free, free)], gradient[:, free]
    scaled, kept = slopes / unit_diagonal(expected)[1], spanning(curvature, free)[0]
    along_flat = np.linalg.norm(scaled @ flat_directions(expected), axis=1)
    deviations = mapped_deviations(slopes[:, kept], curvature.inverse(free[kept]))
    return np.where(along_flat > _STILL * np.linalg.norm(scaled, axis=1), np.inf, deviations)


def mapped(mapping: Matrix, matrix: Matrix) -> Matrix:
    """mapping @ matrix, in which an undefined entry spoils only what depends on it."""
    undefined = ~np.isfinite(matrix)
    return np.where((mapping != 0) @ undefined, np.nan, mapping @ np.where(undefined, 0.0, matrix))


def mapped_deviations(mapping: Matrix, covariance: Matrix) -> Vector:
    """The standard deviations of mapping @ x, where x has this covariance."""
    terms = np.where(mapping != 0, mapped(mapping, covariance) * mapping, 0.0)
    return np.sqrt(np.maximum(terms.sum(axis=1), 0.0))


def response(curvature: Curvature, free: Indices, moved: Indices) -> Matrix:
    """How the optimum of `free` follows `moved`: -inv(H11) H12. NaN for the unidentified."""
    kept, unidentified = spanning(curvature, free)
    result = np.zeros((len(free), len(moved)))
    result[kept] = 0.0 - curvature.solve(free[kept], moved)
    result[unidentified] = np.nan
    return result


@dataclass(frozen=True)
class ExactCurvature:
    """The observed Hessian of a fit's objective. It gives the slopes that re-estimation finds."""

    curvature: Curvature
    warnings: Sequence[str] = ()
    obstacle: str | None = None  # what the estimator knows to keep the fit from an optimum

    @cached_property
    def for_predictions(self) -> Curvature:
        """A direction that is flat on average still identifies the estimates if it curves here.

        That is so at a fold, as when a moving average has its root on the unit circle.
        """
        curvature = self.curvature
        block = np.ix_(curvature.estimated, curvature.estimated)
        observed = curvature.matrix[block]
        if flat_directions(curvature.expected[block]).size and np.isfinite(observed).all():
            spread = np.linalg.eigvalsh(unit_diagonal(observed)[0])
            if spread.min() > _CURVED:
                return replace(curvature, expected=np.eye(len(curvature.matrix)))
        return curvature

    @cached_property
    def no_maximum(self) -> str | None:
        deviations = standard_deviations(self.for_predictions, self.curvature.estimated)
        return self.obstacle or (_NO_MAXIMUM if np.isnan(deviations).any() else None)
