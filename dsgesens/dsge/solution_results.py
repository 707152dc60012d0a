"""What `dsgesens solve` reports. Unlike those of a `Solution`, its moments follow the file."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.dsge.model_pages import MEASUREMENT, MomentResults, SolutionResults
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.spectra import filtered_variances
from dsgesens.numerics.filters import Filter


def solution_results(subject: Model | Fit, shocks: Iterable[str], periods: int) -> SolutionResults:
    """With the responses to these shocks."""
    model = subject.model if isinstance(subject, Fit) else subject
    options = subject._options if isinstance(subject, Fit) else model._definition.options
    solution, requested = model.solve(), model._definition.reporting
    point, filter = solution._point, requested.filter
    errors = _error_variances(point, options.loglinear)
    moments = _moments(solution.moments(), solution.variance_decomposition(), errors)
    unfiltered = None
    if filter:
        unfiltered = moments
        moments = _moments(*_filtered(point, filter), errors * filter.noise_share())
    return {
        "model": model.name,
        "at_estimates": isinstance(subject, Fit),
        "steady_state": solution.steady_state.to_dict(),
        "filter": str(filter) if filter else None,
        **moments,
        "unfiltered": unfiltered,
        "irf": {shock: solution.irf(shock, periods).to_dict("list") for shock in shocks},
        "warnings": [*(subject.warnings if isinstance(subject, Fit) else ()), *requested.notes],
    }


def _error_variances(point: Point, in_logs: bool) -> pd.Series:
    """By observable, in its variable's own units. Empty if no observable has an error."""
    program = point.program
    variances = point.values[np.diag(program.measurement_covariance)]
    if in_logs:
        variances = variances * point.values[program.steady_state[program.observed]] ** 2
    errors = pd.Series(variances, list(program.definition.observables))
    return errors if errors.any() else errors[:0]


def _filtered(point: Point, filter: Filter) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As `Solution.moments` and `variance_decomposition` give them."""
    definition = point.program.definition
    variables, shocks = list(definition.variables), list(definition.shocks)
    now, before = filtered_variances(point, np.arange(len(variables)), filter, 1)
    variances = pd.Series(now.sum(axis=1), variables)
    moments = {"sd": variances**0.5, "autocorrelation": before.sum(axis=1) / variances}
    return pd.DataFrame(moments), pd.DataFrame(100 * now, variables, shocks).div(variances, axis=0)


def _moments(moments: pd.DataFrame, shares: pd.DataFrame, errors: pd.Series) -> MomentResults:
    sd, persistence = moments["sd"], moments["autocorrelation"]
    variances = sd[errors.index].mask(persistence.isna() & sd.notna(), 0.0) ** 2
    parts = shares.loc[errors.index].fillna(0.0).mul(variances, axis=0)
    parts[MEASUREMENT] = 100 * errors
    return {
        "sd": sd.to_dict(),
        "autocorrelation": persistence.to_dict(),
        "variance_decomposition": shares.to_dict("index"),
        "observed_variance_decomposition": parts.div(variances + errors, axis=0).to_dict("index"),
        "nonstationary": list(sd.index[sd.isna()]),
        "constant": list(sd.index[sd.notna() & persistence.isna()]),
    }
