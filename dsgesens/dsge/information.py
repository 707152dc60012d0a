"""The curvature of a log-likelihood: expected in the sample, in the limit, or observed."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from dsgesens.arguments import check_choice
from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.dsge.density import KalmanLikelihood
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.statespace.information import exact_information, mean_term
from dsgesens.statespace.kalman import kalman_filter
from dsgesens.statespace.spectral import covariance_rate, mean_rate

KINDS = ("exact", "limit", "observed")


def information(
    density: KalmanLikelihood, x: Vector, kind: str = "exact", means: bool = True
) -> Matrix:
    """For the whole sample. A parameter with no effect gets exact zeros, not rounding noise."""
    check_choice("The kind of information", kind, KINDS)
    with one_blas_thread():
        expected = expected_information(density, x, means)
        silent = _without_effect(density, x, np.diag(expected), means)
        if kind == "limit":
            result = _limit(density, x, means)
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
    _, started = density.started(tangents, means)
    with density.naming_singularity():
        return exact_information(started, density.sample.options.presample) / unit**2


def _without_effect(density: KalmanLikelihood, x: Vector, diagonal: Vector, means: bool) -> Mask:
    """Tells rounding noise from a small effect by whether it survives other rounding.

    A threshold on its size would depend on the parameter's units.
    """
    silent = diagonal <= 0
    suspects = np.flatnonzero(~silent & (diagonal * x**2 < 1e-4))
    if not len(suspects):
        return silent
    evaluator, random = density.evaluator, np.random.default_rng(0)
    for unit in (1.37, 0.71):
        values = evaluator.values.copy()
        values[density.nodes] = x
        # Round values stay, since a model may test for them or need them for a unit root.
        moved = evaluator.program.inputs[values[evaluator.program.inputs] * 64 % 1 != 0]
        values[moved] *= 1 + 1e-13 * random.uniform(-1, 1, len(moved))
        again = density.restricted(suspects, values)
        with suppress(SolutionError):  # x is within rounding of having no solution
            repeated = np.diag(expected_information(again, again.values, means, unit))
            silent[suspects] |= np.abs(repeated / diagonal[suspects] - 1) > 1e-2
    return silent


def _limit(density: KalmanLikelihood, x: Vector, means: bool) -> Matrix:
    """The limit per period, times the periods. A mean term without a limit is the exact one."""
    sample = density.sample
    if np.isnan(sample.values).any():
        raise DsgesensError("The large-sample limit is for samples with no missing values.")
    dynamics, started = density.started(density.tangents(density.solve(x), x), means)
    rate = covariance_rate(dynamics)
    if rate is None:
        raise SolutionError(
            "The information per period has no large-sample limit here: a parameter moves a unit "
            "root or a zero of the spectrum. Use the exact information."
        )
    presample = sample.options.presample
    periods = len(sample.values) - presample
    of_means = None if started.basis.size else mean_rate(dynamics)
    if of_means is None:
        return periods * rate + mean_term(started, kalman_filter(started.system), presample)
    return periods * (rate + of_means)


def observed_hessian(density: KalmanLikelihood, x: Vector, expected_diagonal: Vector) -> Matrix:
    """Minus the Hessian, by central differences of the exact gradient.

    Steps are a small share of each conditional standard deviation, so units do not matter.
    """
    with np.errstate(divide="ignore"):
        steps = 1e-4 * np.minimum(expected_diagonal**-0.5, np.where(x == 0, 1.0, np.abs(x) + 0.01))
    centre = density.value_and_gradient(x)[1]
    rows = [
        _slope(density, x, step * direction, centre) / step
        for step, direction in zip(steps, np.eye(len(x)), strict=True)
    ]
    hessian = np.array(rows).reshape(len(x), len(x))
    return -(hessian + hessian.T) / 2


def _slope(density: KalmanLikelihood, x: Vector, step: Vector, centre: Vector) -> Vector:
    def gradient(multiple: float) -> Vector:
        return density.value_and_gradient(x + multiple * step)[1]

    with suppress(SolutionError):
        return (gradient(1) - gradient(-1)) / 2
    for side in (1, -1):  # at the edge of the region that has a solution
        with suppress(SolutionError):
            return side * (4 * gradient(side) - gradient(2 * side) - 3 * centre) / 2
    return np.full(len(x), np.nan)
