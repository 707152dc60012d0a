"""Condition NL, locally: no change in the parameters may add only a trend to the profiles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.linalg

from dsgesens.ages.slope_algebra import Profile
from dsgesens.measures.curvature import standard_deviations
from dsgesens.moments.point import Point


def nonlinearity(
    point: Point, matched: Sequence[Profile], structural: list[str], slopes: list[str]
) -> pd.Series:
    """What identifies each parameter: "curvature", only the "slope", or "nothing".

    Every age counts alike, and each profile in units of its own curvature. So neither the
    weights, the normalisation nor any unit plays a part.
    """
    root = scipy.linalg.block_diag(*(each.from_moments / _size(each) for each in matched))
    curvature = point.slopes(structural + slopes).curvature(root, len(structural))
    fixed = standard_deviations(curvature, curvature.estimated)
    free = standard_deviations(curvature, curvature.everything)[: len(structural)]
    source = np.select([np.isfinite(free), np.isfinite(fixed)], ["curvature", "slope"], "nothing")
    return pd.Series(source, structural, name="identified_by")


def _size(profile: Profile) -> float:
    """The spread around a straight line; for one that is straight, its own size."""
    ages = profile.ages - profile.ages.mean()
    bend = np.std(profile.values - ages * (ages @ profile.values) / (ages @ ages))
    whole = np.abs(profile.values).max()
    return float(bend if bend > 1e-10 * whole else whole or 1.0)
