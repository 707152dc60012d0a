"""Everything that can be said of a model, and of its data, without estimating."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from dsgesens.dsge.data_checks import mismatches
from dsgesens.dsge.density import StochasticSingularity
from dsgesens.dsge.fit import Fit, fitted_likelihood
from dsgesens.dsge.information import information
from dsgesens.dsge.model import Model
from dsgesens.dsge.model_pages import CheckResults
from dsgesens.dsge.objective import DsgeLikelihood, kalman_surface
from dsgesens.dsge.observations import DataSource, prepare_data
from dsgesens.dsge.sample import LAYOUT, Sample
from dsgesens.errors import DataError, SolutionError, warn
from dsgesens.measures.identification import minimal_sets
from dsgesens.report.progress import waiting
from dsgesens.storage import without_nonfinite

_PERIODS_WITHOUT_DATA = 200


def check_model(model: Model, data: DataSource | None, **options: Any) -> CheckResults:
    """Raises the first error that estimation or the audit would meet."""
    model = Model(model._calibration)
    definition = model._definition
    model.solve()
    results: CheckResults = {
        "model": model.name,
        "variables": model.variables,
        "shocks": model.shocks,
        "observables": model.observables,
        "estimated": model.estimated,
        "calibrated": model.calibrated,
        "derived": [
            n
            for n in model.parameters.dropna().index
            if n not in model.estimated + model.calibrated
        ],
        "steady_state_checked": definition.check_steady_state
        or not definition.steady_state_is_given,
        "periods": None,
        "loglikelihood": None,
        "logprior": None,
        "unidentified": None,
        "unidentified_estimates": None,
        "warnings": [],
    }
    if not model.observables and data is None:
        return results

    at_start = model.with_parameters(model.starting_values)
    sample = _sample(model, data, options)
    density = kalman_surface(at_start._calibration, sample, model.estimated + model.calibrated)
    objective = None
    if model.estimated:
        priors = all(parameter.prior for parameter in definition.estimated)
        objective = DsgeLikelihood.of(at_start._calibration, sample, None, priors)
        posterior = objective.posterior()
        posterior.check_inside("the starting value")
        results["logprior"] = at_start.log_prior() if priors else None
        warn(*posterior.unbounded_priors())
    try:
        value = density.value(density.values)
    except StochasticSingularity as error:
        if definition.command != "method_of_moments":
            raise
        warn(*sample.notes)
        warn(f"The moments may be matched, but there is no likelihood to check. {error}")
        return without_nonfinite(results)
    if objective and objective.has_endogenous_prior:
        # That prior comes from the data, so without them the log-prior is not known.
        results["logprior"] = None if sample.hypothetical else objective.value() - value
    if not sample.hypothetical:
        results |= {"periods": len(sample.values), "loglikelihood": value}
        warn(*mismatches(density.evaluator, model._calibration.starts, sample))
    try:
        with waiting("checking identification"):
            matrix, count = information(density, density.values), len(model.estimated)
        results["unidentified"], results["unidentified_estimates"] = (
            [[density.names[i] for i in each] for each in minimal_sets(block)]
            for block in (matrix, matrix[:count, :count])
        )
    except SolutionError as error:
        warn(f"Identification was not checked. {error}")
    warn(*density.notes)
    return without_nonfinite(results)


def checked_fit(fit: Fit, path: str) -> Fit:
    """With a warning if its stored likelihood is not that of its model, data and estimates."""
    try:
        surface = fitted_likelihood(fit).surface(fit.model.estimated)
        now = surface.value(surface.values)
    except SolutionError:
        now = -math.inf
    if math.isclose(now, fit.loglikelihood, rel_tol=1e-6, abs_tol=1e-4):
        return fit
    note = (
        f"{path} states a log-likelihood of {fit.loglikelihood:.4f}, but its model, data and "
        f"estimates give {now:.4f}. Either the file was edited, or a later release has "
        "corrected how its model is read. Its results are stale: estimate again."
    )
    warn(note)
    return replace(fit, warnings=[*fit.warnings, note])


def _sample(model: Model, data: DataSource | None, options: dict[str, Any]) -> Sample:
    asked = data is not None or any(name in options for name in ("datafile", "sample", *LAYOUT))
    if asked or model._definition.options.datafile is not None:
        try:
            return prepare_data(model._calibration, data, options)[1]
        except DataError as error:
            if asked:
                raise
            warn(f"The model's own data were not checked. {error}")
    return model._without_data(_PERIODS_WITHOUT_DATA, options)
