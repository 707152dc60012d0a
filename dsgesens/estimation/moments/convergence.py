"""Whether a point minimises a problem's distance, and how precise an estimate it is."""

from __future__ import annotations

from itertools import compress, product

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.fit_pages import without_errors
from dsgesens.estimation.moments.expansion import MomentExpansion
from dsgesens.estimation.objective import Assessment
from dsgesens.numerics.least_squares import newton_step
from dsgesens.numerics.line import mismatch
from dsgesens.numerics.optimiser import Bounds


def judge(
    point: MomentExpansion,
    stopped_at: int | None = None,
    given: bool = False,
    stalled: bool = False,
) -> Assessment:
    """Less is asked of `given` values, which come rounded, and of a search that has `stalled`.

    That happens at the kinks of an interpolated function, where no gradient is zero.
    """
    weighting, names = point.distance.weighting, point.parameters.estimated
    theta, box, jacobian = point.theta, point.parameters.box(names), point.jacobian(names)
    residuals, failure = weighting.root @ point.residuals, None
    moving = weighting.identified(jacobian)[0]
    step = np.zeros(len(names))
    step[moving] = newton_step(
        weighting.root @ jacobian.matrix[:, moving],
        residuals,
        theta[moving],
        Bounds(box.lower[moving], box.upper[moving]),
    )
    # An optimiser may stop just short of a bound that binds.
    landing, slack = theta + step, 1e-9 * np.abs(theta) + 1e-9 * np.abs(step)
    near = np.abs(step) <= [10 * point.columns[name].step for name in names]
    ends = np.array([theta, np.where(near, landing, theta)])
    on_bound = ((ends - box.lower <= slack) | (box.upper - ends <= slack)).any(axis=0)
    free = np.flatnonzero(~on_bound)
    spanning, lost = (free[found] for found in weighting.identified(jacobian.columns(free)))
    covariance = np.full((len(names), len(names)), np.nan)
    covariance[np.ix_(spanning, spanning)] = weighting.sandwich(jacobian.matrix[:, spanning])
    covariance[lost], covariance[:, lost] = np.nan, np.nan
    covariance[lost, lost] = np.inf
    errors = np.sqrt(np.diag(covariance))

    if not _is_negligible(point, step, errors, given or stalled):
        k = int(np.argmax(np.abs(step) / np.maximum(np.abs(theta), 1e-8)))
        stopped = f" in {stopped_at} iterations" if stopped_at else ""
        verdict = "The given values are not a minimum" if given else "The search did not converge"
        failure = f"{verdict}{stopped}: one more step would move {names[k]} by {step[k]:.2g}."
    elif not len(moving) and residuals.any():
        failure = "The search did not converge: no estimated parameter moves the moments here."
    elif given and off_a_saddle(point) is not None:
        failure = "The given values are a saddle, not a minimum. Estimate with them as the start."
    at_bounds = list(compress(names, on_bound))
    notes = point.step_warnings(names)
    notes += without_errors(at_bounds, list(compress(names, errors == np.inf)), "moments")
    test = weighting.overidentification(jacobian.matrix[:, spanning], point.residuals)
    return Assessment(errors, at_bounds, failure, notes, covariance, overidentification=test)


def sizes_of(theta: Vector, box: Bounds) -> Vector:
    return np.minimum(np.where(np.abs(theta) > 1e-8, np.abs(theta), 1.0), box.upper - box.lower)


def off_a_saddle(point: MomentExpansion) -> Vector | None:
    """Better estimates nearby, if a slope of zero hides any, as at a standard deviation of 0."""
    names = point.parameters.estimated
    x, places, box = point.x, point.parameters.places(names), point.parameters.box(names)
    theta, root = x[places], point.distance.weighting.root
    directions = np.eye(len(names))[[not point.columns[name].slope.any() for name in names]]
    if len(directions) > 1:  # a product moves only with all its factors, and has either sign
        together = directions.sum(axis=0)
        directions = np.vstack([directions, together, together - 2 * directions])
    enough = (1 - 1e-9) * np.sum((root @ point.residuals) ** 2)
    for direction, share in product(directions, (0.1, -0.1, 1e-3, -1e-3)):
        x[places] = box.move(theta, share * sizes_of(theta, box) * direction)
        (moments,) = point.functions.moments.many([x])
        if not isinstance(moments, DsgesensError):
            with np.errstate(over="ignore", invalid="ignore"):
                if np.sum((root @ (moments - point.distance.target)) ** 2) < enough:
                    return x[places]
    return None


def _is_negligible(point: MomentExpansion, step: Vector, errors: Vector, loose: bool) -> bool:
    """Small beside each value or standard error; or of a gain that errors could explain."""
    weighting, names = point.distance.weighting, point.parameters.estimated
    jacobian, theta = point.jacobian(names), point.theta
    allowed = np.abs(theta) * (1e-3 if loose else 1e-6)
    noise = bumps = 0.0  # in a rough function's residuals: over a trend's step, and over this one
    for k, found in enumerate(point.columns[name] for name in names):
        if found.rough:
            own = found.step * np.linalg.norm(weighting.root @ found.error)
            noise = np.hypot(noise, own)
            bumps = np.hypot(bumps, own * np.sqrt(min(abs(step[k]) / found.step, 1)))
        else:  # a kink within the step may be the minimum
            allowed[k] = max(allowed[k], found.step * (1 if found.doubt else 1e-4))
    if weighting.covariance is not None:
        allowed = np.fmax(allowed, (0.1 if loose else 1e-3) * np.where(errors < np.inf, errors, 0))
    gain = np.linalg.norm(weighting.root @ jacobian.matrix @ step)
    distance = np.linalg.norm(weighting.root @ point.residuals)
    # To first order, the gain is the step times a gradient that has this error.
    doubt = distance * np.linalg.norm(weighting.root @ jacobian.error, axis=0) @ np.abs(step)
    share = 1e-6 if loose else 1e-8
    hidden = max(share * distance**2, doubt + noise**2 + 2 * distance * bumps)
    return bool((np.abs(step) <= allowed).all() or gain**2 <= hidden)


def jacobian_mismatch(point: MomentExpansion) -> list[str]:
    """Compares the user's Jacobian with a difference along one direction: two evaluations."""
    given, names = point.functions.given(point.x), list(point.parameters.values)
    if not given:
        return []
    point.jacobian([names[k] for k in given])
    shares = np.random.default_rng(0).uniform(5, 10, len(names))
    steps = {k: shares[k] * point.columns[names[k]].step for k in given}
    if mismatch(point.line(0), given, steps) <= 0.02:
        return []
    return [
        "The Jacobian function disagrees with a difference of the moments. Check its signs and "
        "the order of its columns. If the moments are noisy, the difference may be what is wrong."
    ]
