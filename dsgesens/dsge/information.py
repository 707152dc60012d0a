"""The curvature of a log-likelihood: expected in the sample, in the limit, or observed."""

from __future__ import annotations

from functools import partial
from typing import Self

import numpy as np

from dsgesens.arguments import check_choice
from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.dsge.density import KalmanLikelihood
from dsgesens.dsge.measurement import Means
from dsgesens.dsge.negligible import without_effect
from dsgesens.dsge.sample import Sample
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.estimation.uncertainty import observed_hessian
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.statespace.information import exact_information, mean_term
from dsgesens.statespace.kalman import kalman_filter
from dsgesens.statespace.spectral import covariance_rate, mean_rate
from dsgesens.statespace.system import Dynamics

KINDS = ("exact", "limit", "observed")


class KalmanSurface(KalmanLikelihood):
    """The likelihood with its information matrix, as estimation needs it."""

    def information(self, x: Vector, exact_zeros: bool = True) -> Matrix:
        fisher = information(self, x) if exact_zeros else expected_information(self, x)
        return fisher + self.prior_information(x, np.diag(fisher) == 0) if self.prior else fisher

    def prior_information(self, x: Vector, silent: Mask) -> Matrix:
        """What the endogenous prior adds. The `silent` have no effect, so they get exact zeros."""
        assert self.prior is not None
        point = self.solve(x)
        started = self.started(self.tangents(point, x))[1]
        matrix = self.prior.information(started, point.values[point.program.trends])
        return matrix * np.outer(~silent, ~silent)

    def with_gaps(self, sample: Sample) -> Self:
        """The same likelihood on a copy of its sample with more values missing."""
        other = self.moved(self.names, self.evaluator.values, sample)
        other._means, other._uniform = Means(self.evaluator.program, sample), False
        return other


def information(
    density: KalmanLikelihood, x: Vector, kind: str = "exact", means: bool = True
) -> Matrix:
    """The whole sample's information about x, (parameters, parameters).

    A parameter with no effect, or a negligible one, gets exact zeros.
    """
    check_choice("The kind of information", kind, KINDS)
    with one_blas_thread():
        expected = expected_information(density, x, means)
        silent = without_effect(density, x, np.diag(expected), partial(_diagonal, means))
        if kind == "limit":
            # The integral need not resolve rounding noise, as of a parameter that moves only means.
            least = np.abs(np.diag(expected)) * np.where(silent, 1e20, 1e-20)
            result = _limit(density, x, means, least)
        elif kind == "observed":
            if density.sample.hypothetical or not means:
                raise DsgesensError(
                    "The observed Hessian needs data, and always includes the means. To leave "
                    "them out of it, estimate with prefilter."
                )
            result = observed_hessian(density, x, np.diag(expected) * ~silent)
        else:
            result = expected
    result[silent], result[:, silent] = 0.0, 0.0
    return result


def expected_information(
    density: KalmanLikelihood, x: Vector, means: bool = True, unit: float = 1.0
) -> Matrix:
    tangents = density.tangents(density.solve(x), x, unit=unit)
    density.require_derivatives(tangents.finite)
    _, started = density.started(tangents)
    with density.naming_singularity():
        return exact_information(started, density.sample.options.presample, means) / unit**2


def _diagonal(means: bool, density: KalmanLikelihood, unit: float) -> Vector:
    return np.diag(expected_information(density, density.values, means, unit))


def _limit(density: KalmanLikelihood, x: Vector, means: bool, least: Vector) -> Matrix:
    """The limit per period, times the periods. A mean term without a limit is the exact one."""
    sample = density.sample
    if density.regimes:
        raise DsgesensError(
            "The large-sample limit is for shocks of constant size, and this sample has periods of "
            "heteroskedastic_shocks. Use the exact information."
        )
    seen = ~np.isnan(sample.values).all(axis=0)  # the others are left out as a whole
    if np.isnan(sample.values[:, seen]).any():
        raise DsgesensError("The large-sample limit is for samples with no missing values.")
    dynamics, started = density.started(density.tangents(density.solve(x), x))
    kept = np.concatenate([np.ones(dynamics.state_count, np.bool_), seen])
    noise, means_seen = dynamics.noise[kept][:, kept], dynamics.means[:, seen]
    dynamics = Dynamics(dynamics.sources, dynamics.transition[kept], noise, means_seen)
    rate = covariance_rate(dynamics, least) if seen.any() else np.zeros((len(x), len(x)))
    if rate is None:
        raise SolutionError(
            "The information per period has no large-sample limit here: a parameter moves a unit "
            "root or a zero of the spectrum. Use the exact information."
        )
    presample = sample.options.presample
    periods = len(sample.values) - presample
    if not means:
        return periods * rate
    of_means = None if started.unit_roots else mean_rate(dynamics)
    if of_means is None:
        return periods * rate + mean_term(started, kalman_filter(started.system), presample)
    return periods * (rate + of_means)
