"""What a posterior's precision owes to calibration: the gains against freeing it under priors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import limited
from dsgesens.estimation.priors import default_prior, described_prior
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.measures import gains
from dsgesens.measures.curvature import Curvature, deviations_of, mapped_deviations
from dsgesens.report.progress import waiting
from dsgesens.sensitivity.confirmation import budget
from dsgesens.sensitivity.optimum import failure_of
from dsgesens.sensitivity.pages.results import PosteriorGains
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.quantities.partials import Shaped, differentiate


def posterior_gains(
    quadratic: Quadratic,
    shifts: Mapping[str, float],
    stated: Mapping[str, float],
    priors: Mapping[str, str],
    reestimate: bool,
) -> PosteriorGains | None:
    """Against the posterior in which the calibrated values have priors too. None for other fits.

    A default prior's standard deviation is the value's shift, which the user may have `stated`.
    With `reestimate`, that posterior's mode is found. Without, or if that fails, the gains are
    those of the Fisher information plus all the priors' curvature.
    """
    mode, rows = quadratic.objective, quadratic.estimated
    if not (isinstance(mode, SmoothObjective) and mode.is_mode and mode.guide is not None):
        return None
    names = [n for n in quadratic.calibrated if mode.guide.loc[n, n] > 0 and shifts[n]]
    if not names:
        return None
    texts: dict[str, str | None] = dict.fromkeys(names)  # None keeps the file's own prior
    for name in names:
        if name in priors or name in stated or name not in mode.lines:
            texts[name] = priors.get(name) or default_prior(
                quadratic.calibration[name], abs(shifts[name])
            )
    freed = mode.estimating(quadratic.reestimated).freeing(texts)
    matrix = freed.with_priors(rows + names)
    local, labels = Curvature(matrix, matrix, len(rows)), quadratic.rows
    gradient = replace(quadratic, calibrated=names).gradient
    own = deviations_of(quadratic.curvature, quadratic.curvature.estimated, quadratic.gradient)
    before, after = (
        deviations_of(local, free, gradient) for free in (local.everything, local.estimated)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        wider = np.where(after == 0, before, own * np.maximum(before / after, 1.0))
    estimates, failure = None, None
    if reestimate:
        try:
            with waiting("re-estimating with the calibration freed"):
                estimates, errors = _mode_of(freed, quadratic.quantity)
            wider = errors[labels].to_numpy()
        except DsgesensError as error:
            failure = str(error).splitlines()[0]
    each = gains.gains_from_each(local, gradient)
    return {
        "priors": {name: described_prior(freed.lines[name]) for name in names},
        "estimates": estimates,
        "failure": failure,
        "sd": pd.Series(own, labels).to_dict(),
        "sd_unrestricted": pd.Series(wider, labels).to_dict(),
        "gain": pd.Series(gains.gain(wider, own, least=-np.inf), labels).to_dict(),
        "gain_each": pd.DataFrame(each, labels, names).to_dict("index"),
    }


def _mode_of(freed: SmoothObjective, quantity: Shaped | None) -> tuple[dict[str, float], pd.Series]:
    """The estimates and any quantities, with their standard errors. Raises if there is no mode."""
    freed.check_start("the calibrated value")
    optimum = limited(freed, budget(freed)).maximise({})
    if optimum.failure or (found := optimum.objective.assess(optimum)).failure:
        raise DsgesensError(failure_of(optimum) or "The optimiser did not converge to a maximum.")
    estimates, there = optimum.estimates, optimum.objective.for_tasks()
    if quantity is None:
        return estimates, pd.Series(found.standard_errors, list(estimates))
    assert found.covariance is not None
    partials = differentiate(quantity.quantity, there, estimates, there.parameters.box(estimates))
    slopes = partials.gradient.assign(**dict.fromkeys(optimum.at_bounds, 0.0))
    errors = pd.Series(mapped_deviations(slopes.to_numpy(), found.covariance), slopes.index)
    return estimates | partials.values.to_dict(), errors
