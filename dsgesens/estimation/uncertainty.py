"""What the observed curvature says of a point: if it is a maximum, and how precise it is."""

from __future__ import annotations

from contextlib import suppress
from itertools import compress

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DeterminacyError, SolutionError
from dsgesens.estimation.fit_pages import without_errors
from dsgesens.estimation.objective import Assessment, Optimum
from dsgesens.estimation.posterior import Differentiable, LogPosterior
from dsgesens.estimation.sizes import widen
from dsgesens.measures.curvature import Curvature, covariance, inverse_if_definite
from dsgesens.numerics.normal_mass import log_mass_within
from dsgesens.numerics.optimiser import blind_directions, off_a_saddle, quadratic_step, regularised

_NEAR_OPTIMUM = 0.05  # for values from another optimiser; about a third of a standard error
_NEAR = 0.05  # to an edge, in standard errors
_FAR = 3  # standard errors, beyond which a bound cuts less than Laplace's method errs anyway
_NEGLIGIBLE_GAIN = 1e-8  # from a Newton step: a ten-thousandth of a standard error


def assess_maximum(posterior: LogPosterior, optimum: Optimum, given: bool) -> Assessment:
    """Whether the surface's values are a maximum, and their covariance from the observed Hessian.

    Values that were `given` are also tested for a saddle, which a search would have left.
    """
    x = posterior.surface.values
    box, prior = posterior.box, posterior.prior_curvature(x)
    expected = posterior.surface.information(x)
    widen(box, posterior.parameters, x, expected, lambda _: expected)
    expected += np.diag(np.maximum(prior, 0.0))
    observed = observed_hessian(posterior.surface, x, np.diag(expected)) + np.diag(prior)
    gradient = posterior.objective(x)[1]
    step = quadratic_step(
        regularised(expected, box.ranges(x)), gradient, box.lower - x, box.upper - x
    )
    gain_left = float(gradient @ step) / 2
    above_saddle = None
    if given and gain_left <= _NEAR_OPTIMUM:
        above_saddle = _above_saddle(posterior, x, expected, gain_left)

    free, inverse = np.flatnonzero(~box.touches(x)), np.full(observed.shape, np.nan)
    if above_saddle is None:
        inverse[np.ix_(free, free)] = covariance(Curvature(observed, expected, len(x)), free)
    errors, edge = np.sqrt(np.diag(inverse)), edge_reached(posterior, x, expected)

    nearby, failure = "".join(f" Nearby: {obstacle}" for obstacle in optimum.obstacles), None
    if above_saddle is not None:
        failure = (
            "The given values are a saddle, not a maximum: a search from them raises the objective "
            f"by {above_saddle:.3g}. Estimate with them as starting values."
        )
    elif edge is not None:
        failure = f"The optimiser did not converge. {edge}{nearby}"
    elif given and gain_left > _NEAR_OPTIMUM:
        failure = (
            "The given values are not an optimum: one step from them would raise the objective "
            f"by about {gain_left:.3g}. Check that the data and options are the same."
        )
    elif optimum.failure is not None:
        failure = optimum.failure + nearby
    elif np.isnan(errors[free]).any():
        failure = (
            "The optimiser did not converge to a maximum: the Hessian is not negative definite."
        )
    laplace = None
    if posterior.prior and failure is None and np.isfinite(errors).all():
        laplace = float(len(x) * np.log(2 * np.pi) - np.linalg.slogdet(observed)[1]) / 2
        laplace += log_mass_within(inverse, *_cutting_bounds(posterior, x, errors))
    lost = list(compress(posterior.surface.names, np.isinf(errors)))
    notes = [*posterior.unbounded_priors(x), *without_errors(optimum.at_bounds, lost, "data")]
    return Assessment(errors, optimum.at_bounds, failure, notes, inverse, laplace=laplace)


def _cutting_bounds(posterior: LogPosterior, x: Vector, errors: Vector) -> tuple[Vector, Vector]:
    """From the mode, the bounds within which Laplace's normal stands for the posterior.

    A prior that fades out towards a bound skews the posterior: what the normal has beyond that
    bound, the posterior has on its other side, if there is room. Such a bound counts as lying
    where the normal has fallen as far as the posterior has at the bound.
    """
    assert posterior.prior is not None
    prior, ends = posterior.prior, np.array([posterior.box.lower, posterior.box.upper])
    (_, slope, curvature), away = prior.expansion(x), ends - x
    distances = np.abs(away) / errors
    with np.errstate(invalid="ignore", over="ignore"):  # a parameter without a prior has no bound
        fading = prior.terms(x) + slope * away - curvature * away**2 / 2 - prior.terms(ends)
        fading = np.where((distances[::-1] > _FAR) & (fading > 0), fading, 0.0)
        distances = np.sqrt(distances**2 + 2 * fading)
    below, above = np.where(distances > _FAR, np.inf, distances) * errors
    return -below, above


def _above_saddle(
    posterior: LogPosterior, x: Vector, expected: Matrix, gain_left: float
) -> float | None:
    """What a search adds to the objective, if the point is a saddle."""
    box, prior_curvature = posterior.box, posterior.prior_curvature
    value, gradient = posterior.objective(x)
    blind = blind_directions(expected, prior_curvature(x), box.ranges(x))
    higher = off_a_saddle(posterior.objective, box, (x, value, gradient), blind)
    if higher is None:
        return None
    gain = posterior.maximise(higher[0], 1000).value - value
    # Rounded values beside a ridge can gain too, but only about what their gradient promises.
    return gain if gain > min(10 * gain_left + 1e-4, gain_left + _NEAR_OPTIMUM) else None


def clear_maximum(posterior: LogPosterior, x: Vector, information: Vector) -> Matrix | None:
    """The covariance at a clear maximum, with no new information matrix; None if in any doubt."""
    gradient, free = posterior.objective(x)[1], ~posterior.box.touches(x)
    hessian = observed_hessian(posterior.surface, x, information, posterior.likelihood(x)[1])
    hessian += np.diag(posterior.prior_curvature(x))
    whole = np.full(hessian.shape, np.nan)
    whole[np.ix_(free, free)] = inverse = inverse_if_definite(hessian[np.ix_(free, free)])
    inflation = np.diag(inverse) * np.diag(hessian)[free]  # huge along a flat direction
    settled = gradient[free] @ inverse @ gradient[free] < _NEGLIGIBLE_GAIN
    return whole if settled and (inflation < 1e5).all() else None


def edge_reached(posterior: LogPosterior, x: Vector, information: Matrix) -> str | None:
    """What stops the objective from rising further, if a short scoring step leaves the region.

    `information` is the objective's expected curvature.
    """
    box, gradient = posterior.box, posterior.objective(x)[1]
    step = quadratic_step(regularised(information, box.ranges(x)), gradient, *box.reach(x))
    length = np.sqrt(max(float(gradient @ step), _NEAR**2))
    try:
        posterior.surface.value(box.move(x, _NEAR / length * step))
    except SolutionError as error:
        region = "the region in which the model has a likelihood"
        region = "determinacy" if isinstance(error, DeterminacyError) else region
        best = "mode" if posterior.prior else "maximum"
        return f"The {best} lies on the edge of {region}: the fit would improve beyond it."
    return None


def observed_hessian(
    surface: Differentiable, x: Vector, expected_diagonal: Vector, centre: Vector | None = None
) -> Matrix:
    """Minus the Hessian, by central differences of the exact gradient.

    Steps are a small share of each conditional standard deviation, so units do not matter.
    `centre` is the gradient at `x`, if that is known. A surface with no exact gradient brings a
    `hessian` of its own.
    """
    if hasattr(surface, "hessian"):
        return np.asarray(surface.hessian(x, expected_diagonal))
    with np.errstate(divide="ignore"):
        deviations = expected_diagonal**-0.5
    near = np.where(
        expected_diagonal > 0, np.clip(0.01, 1e-6 * deviations, 0.01 * deviations), 0.01
    )
    steps = 1e-4 * np.minimum(deviations, np.where(x == 0, 1.0, np.abs(x) + near))
    centre = surface.value_and_gradient(x)[1] if centre is None else centre
    rows = [
        _slope(surface, x, step * direction, centre) / step
        for step, direction in zip(steps, np.eye(len(x)), strict=True)
    ]
    hessian = np.array(rows).reshape(len(x), len(x))
    return -(hessian + hessian.T) / 2


def _slope(surface: Differentiable, x: Vector, step: Vector, centre: Vector) -> Vector:
    def gradient(multiple: float) -> Vector:
        return surface.value_and_gradient(x + multiple * step)[1]

    with suppress(SolutionError):
        return (gradient(1) - gradient(-1)) / 2
    for side in (1, -1):  # at the edge of the region that has a solution
        with suppress(SolutionError):
            return side * (4 * gradient(side) - gradient(2 * side) - 3 * centre) / 2
    return np.full(len(x), np.nan)
