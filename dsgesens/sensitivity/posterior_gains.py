"""What calibration takes from the standard errors at a posterior mode, with the priors counted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.dsge.origin import DsgeOrigin
from dsgesens.errors import DsgesensError
from dsgesens.measures import gains
from dsgesens.measures.curvature import Curvature, standard_deviations
from dsgesens.sensitivity.robustness.subject import Subject


def posterior_gains(
    subject: Subject,
    exact: Curvature,
    sd: Mapping[str, float],
    priors: Mapping[str, str],
    reestimate: bool,
) -> dict[str, Any] | None:
    """Against the posterior in which the calibrated values have priors too. None for other fits.

    With `reestimate`, that posterior's mode is found. Without, or if that fails, the gains are
    those of the Fisher information plus all the priors' curvature.
    """
    origin = subject.origin
    if not (isinstance(origin, DsgeOrigin) and origin.is_mode):
        return None
    rows, count = subject.estimated, len(subject.estimates)
    matters = np.diag(origin.information)[count:] > 0
    names = [
        n for n, flag in zip(subject.calibrated, matters, strict=True) if flag and sd.get(n, 1)
    ]
    if not names:
        return None
    freed = origin.freeing(names, sd, priors)
    matrix = freed.expected_curvature()
    local = Curvature(matrix, matrix, count)
    own = standard_deviations(exact, exact.estimated)
    with np.errstate(invalid="ignore", divide="ignore"):
        wider = own / (1 - gains.total_gains(local) / 100)
    estimates, failure = None, None
    if reestimate:
        try:
            estimates, errors = freed.reestimate()
            wider = errors[rows].to_numpy()
        except DsgesensError as error:
            failure = str(error).splitlines()[0]
    with np.errstate(invalid="ignore"):
        gain = 100 * (1 - own / wider)
    return {
        "priors": freed.priors,
        "estimates": None if estimates is None else estimates.to_dict(),
        "failure": failure,
        **pd.DataFrame({"sd": own, "sd_unrestricted": wider, "gain": gain}, rows).to_dict(),
        "gain_each": pd.DataFrame(gains.gains_from_each(local), rows, names).to_dict("index"),
    }
