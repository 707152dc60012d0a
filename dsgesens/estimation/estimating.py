"""From an objective to its fit, for every estimator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from dsgesens.errors import SolutionError, warn
from dsgesens.estimation.fit import Estimates, Kind
from dsgesens.estimation.objective import (
    Assessment,
    Objective,
    Optimum,
    Reporting,
    SearchSettings,
    limited,
)
from dsgesens.estimation.search import KnownStarts, given_values, search_from_starts
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.progress import waiting


def estimate_objective(
    objective: Objective,
    method: str,
    at: Mapping[str, float] | None = None,
    quiet: bool = False,
    known: KnownStarts | None = None,
) -> Estimates:
    """Fit an objective by a search, or `at` the user's values.

    If `quiet`, the warnings are only in the fit, and the caller gives them.
    """
    if at is not None:
        values = given_values(at, objective.parameters.estimated)
        objective.check_names(list(values))
        objective = objective.at(values)
    objective = replace(objective, search=replace(objective.search, given=at is not None))
    with one_blas_thread(), waiting("estimating", objective.running.progress and not quiet):
        try:
            objective, notes = objective.prepared()
        except SolutionError as error:
            if known is None or known.nearby is None or at is not None:
                raise
            moved, note = known.nearby(error)
            objective, notes = moved.prepared()
            known, notes = replace(known, own={}, is_chosen=False), [note, *notes]
        warn(*([] if quiet else notes))
        found = search_from_starts(objective, known)
    findings = found.warnings()
    warn(*([] if quiet else findings))
    fitted, assessment = replace(found.best.objective, is_fitted=True), found.assessment
    estimates = pd.Series(found.best.estimates, name="estimate")
    fit = Estimates(
        method=method,
        estimates=estimates,
        standard_errors=pd.Series(assessment.standard_errors, estimates.index, name="sd"),
        converged=assessment.failure is None,
        at_bounds=list(assessment.at_bounds),
        warnings=[*objective.warnings, *notes, *findings],
        objective=found.best.value,
        other_optima=found.other_optima(),
        **log_densities(found.best, assessment),
        _assessment=assessment,
        _source=fitted,
        _values=dict(fitted.parameters.values),
        _search=fitted.search,
        _facts={"model": fitted.name},
    )
    return in_reported_units(fit)


def log_densities(optimum: Optimum, assessment: Assessment) -> dict[str, Any]:
    """The log-likelihood, the log-posterior and the log data density, where there are any.

    The last is Laplace's, but no more than the largest likelihood, of which the density is a mean.
    A normal can overstate the mass of a prior that the data hardly change.
    """
    objective, value, laplace = optimum.objective, optimum.value, assessment.laplace
    densities: dict[str, Any] = dict.fromkeys(["loglikelihood", "logposterior", "log_data_density"])
    if not isinstance(objective, SmoothObjective):
        return densities
    surface = objective.surface(objective.parameters.estimated)
    densities["loglikelihood"] = loglikelihood = surface.value(surface.values)
    if objective.is_mode:
        densities["logposterior"] = value
    if laplace is not None:
        density = value + laplace
        if density > loglikelihood and not objective.has_endogenous_prior:
            likelihood = replace(objective, is_mode=False, search=SearchSettings())
            largest = limited(likelihood, 200 + 20 * len(surface.values)).maximise().value
            density = min(density, largest)
        densities["log_data_density"] = density
    return densities


def reported_value(objective: Objective) -> float:
    return objective.reported_value() if isinstance(objective, Reporting) else objective.value()


def in_reported_units(fit: Kind) -> Kind:
    """With its objective and its other optima in the units that its users know."""
    source = fit._objective()
    if not isinstance(source, Reporting):
        return fit
    own, others = source.reported_value(), []
    for each in fit.other_optima:
        value = reported_value(source.at(each["estimates"]))
        others.append(each | {"value": value, "gap": value - own})
    return replace(fit, objective=own, other_optima=others)
