"""`Tables`: a paper's results as pandas objects, from which its pages and figures are made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

SUMMARY = ["value", "sd", "lower", "upper"]  # an sd is inf, or NaN, where there is no band
INITIAL, MEAN = "initial state", "mean"
UNCONDITIONAL = "unconditional"


class DataDensity(NamedTuple):
    value: float  # in logs
    method: str  # "Laplace" or "bridge sampling"
    error: float = 0.0  # Monte Carlo's


@dataclass(frozen=True, eq=False)
class Tables:
    """A table that does not apply is None. Periods are the data's dates, or numbers from 1."""

    model: str
    basis: str  # "model", "ml", "mode", "moments" or "draws"
    setting: Sequence[str]  # sentences on what the results are of, and on what their bands count
    level: float  # of the bands
    warnings: Sequence[str] = field(default_factory=list)
    # By label: SUMMARY. If there are quantities, there is nothing else.
    quantities: pd.DataFrame | None = None
    # By parameter: "prior" as text, "prior_mean", "prior_sd", "mode" and SUMMARY
    parameters: pd.DataFrame | None = None
    densities: pd.DataFrame | None = None  # by (parameter, x): "prior" and "posterior"
    slices: pd.DataFrame | None = None  # by (parameter, x): "loglikelihood" and "logposterior"
    data_density: DataDensity | None = None
    irfs: pd.DataFrame | None = None  # by (shock, variable, period from 0): SUMMARY
    # By (horizon or UNCONDITIONAL, variable): percent from each shock, and from any MEASUREMENT
    variance_decomposition: pd.DataFrame | None = None
    filter: str | None = None  # of the unconditional shares, as in "the HP filter (1600)"
    data: pd.DataFrame | None = None  # by period: the observables, in the units of `smoothed`
    smoothed: pd.DataFrame | None = None  # by (variable, period): SUMMARY
    shocks: pd.DataFrame | None = None  # by (shock, period): SUMMARY
    # By (variable, period): each shock or group, INITIAL and MEAN, which add up to `smoothed`
    historical_decomposition: pd.DataFrame | None = None
    # By (variable, period after the sample): SUMMARY, and "inner_lower" and "inner_upper" for 50%
    forecasts: pd.DataFrame | None = None
