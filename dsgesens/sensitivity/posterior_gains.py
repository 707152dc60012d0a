"""What a posterior's precision owes to calibration: the gains against freeing it under priors."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import limited
from dsgesens.estimation.priors import default_prior, described_prior
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.measures import gains
from dsgesens.measures.curvature import Curvature, standard_deviations
from dsgesens.report.progress import waiting
from dsgesens.sensitivity.confirmation import budget
from dsgesens.sensitivity.pages.results import PosteriorGains
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.robustness.refitting import failure_of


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
    local = Curvature(matrix, matrix, len(rows))
    own = standard_deviations(quadratic.curvature, quadratic.curvature.estimated)
    with np.errstate(invalid="ignore", divide="ignore"):
        wider = own / (1 - gains.total_gains(local) / 100)
    estimates, failure = None, None
    if reestimate:
        try:
            with waiting("re-estimating with the calibration freed"):
                estimates, errors = _mode_of(freed)
            wider = errors[rows].to_numpy()
        except DsgesensError as error:
            failure = str(error).splitlines()[0]
    with np.errstate(invalid="ignore"):
        gain = 100 * (1 - own / wider)
    return {
        "priors": {name: described_prior(freed.lines[name]) for name in names},
        "estimates": estimates,
        "failure": failure,
        "sd": pd.Series(own, rows).to_dict(),
        "sd_unrestricted": pd.Series(wider, rows).to_dict(),
        "gain": pd.Series(gain, rows).to_dict(),
        "gain_each": pd.DataFrame(gains.gains_from_each(local), rows, names).to_dict("index"),
    }


def _mode_of(freed: SmoothObjective) -> tuple[dict[str, float], pd.Series]:
    """With its standard errors. Raises the reason if there is none."""
    freed.check_start("the calibrated value")
    optimum = limited(freed, budget(freed)).maximise({})
    if optimum.failure is None:
        found = optimum.objective.assess(optimum)
        if found.failure is None:
            return optimum.estimates, pd.Series(found.standard_errors, list(optimum.estimates))
    raise DsgesensError(failure_of(optimum) or "The optimiser did not converge to a maximum.")
