"""Estimates an `AgeProfileProblem` as a `MomentProblem`, corrected for the first stage."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_flag
from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError, DsgesensWarning, warn
from dsgesens.estimation.moments.estimation import estimate_problem
from dsgesens.estimation.moments.fit import MomentFit
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.estimation.moments.verdict import judge
from dsgesens.estimation.moments.weighting import chi_squared_test
from dsgesens.lifecycle.age_profiles import slope_algebra
from dsgesens.lifecycle.age_profiles.fit import AgeProfileFit
from dsgesens.lifecycle.age_profiles.problem import AgeProfileProblem
from dsgesens.report.fit_text import nonlinearity_findings


def estimate_profiles(
    problem: AgeProfileProblem, method: str | None, *, standard: bool = True, **options: Any
) -> AgeProfileFit:
    """With the standard method beside it, unless `standard` is False or nothing is searched."""
    check_flag("standard", standard)
    with warnings.catch_warnings(action="ignore", category=DsgesensWarning):  # told once, below
        fit = _fit(problem, method, options)
        if standard and problem._free and options.get("at") is None:
            try:
                fit = replace(fit, standard=_fit(problem._standard(), method, options))
            except DsgesensError as error:
                fit.warnings.append(f"The standard method gave no estimate. {error}")
    if fit.standard is not None and not fit.standard.converged:
        fit.warnings.append("The standard method's search did not converge.")
    for note in fit.warnings[len(problem._notes) :]:
        warn(note)
    return fit


def weighted_at_values(problem: AgeProfileProblem, options: Mapping[str, Any]) -> MomentProblem:
    """With the weights and the covariance that hold at the problem's own values."""
    response = _response(problem, problem.parameters, options)
    weights, notes = _weights(problem, response)
    result = problem._as_moments(weights, _covariance(problem, response))
    result._notes = [*result._notes, *notes]
    return result


def _fit(problem: AgeProfileProblem, method: str | None, options: dict[str, Any]) -> AgeProfileFit:
    fit = _search(problem, method, options)
    point, notes = fit._point, list(fit.warnings)
    if problem._model.inputs and problem._covariance is not None:
        response = _response(problem, point.problem.parameters, options)
        corrected = problem._as_moments(
            point.problem._criterion.weights, _covariance(problem, response)
        )
        if problem._kind == "second-difference" and response.any():
            notes.append(
                "Second differences magnify the noise in an input. That biases the estimates, as "
                "a mismeasured regressor does, and standard errors do not show it. Smooth the "
                "input, or choose other weights."
            )
        point = replace(point, problem=corrected.with_parameters(point.problem.parameters))
        verdict = judge(point, given=options.get("at") is not None)
        errors = pd.Series(verdict.standard_errors, problem.estimated, name="sd")
        fit = replace(
            fit, standard_errors=errors, overidentification=verdict.overidentification, _point=point
        )
    criterion = point.problem._criterion
    if criterion.covariance is not None and criterion.whitener is None:
        fit = replace(fit, overidentification=_test_if_singular(fit, problem._model.matched, notes))
    check = problem._nonlinearity(point)
    notes += nonlinearity_findings(check.to_dict(), bool(problem._free))
    fit = replace(fit, warnings=notes)
    parts = {each.name: getattr(fit, each.name) for each in fields(fit)}
    return AgeProfileFit(**parts, condition_nl=check, standard=None, _sloped=problem._model)


def _search(problem: AgeProfileProblem, method: str | None, options: dict[str, Any]) -> MomentFit:
    if options.get("at") is not None:
        weighted = weighted_at_values(problem.with_parameters(options["at"]), options)
        return estimate_problem(weighted, method, **options)
    if not problem._model.inputs or problem._covariance is None:
        return estimate_problem(
            _aligned(problem, weighted_at_values(problem, options)), method, **options
        )
    # The inputs' errors enter through the model, so their covariance has to wait for an estimate.
    weights = slope_algebra.moment_weights(
        _first_weights(problem), problem._model.matched, problem._free
    )
    fit = estimate_problem(_aligned(problem, problem._as_moments(weights, None)), method, **options)
    if problem._kind != "optimal":
        return fit
    weighted = weighted_at_values(problem.with_parameters(fit.estimates), options)
    return estimate_problem(weighted, method, **options)


def _first_weights(problem: AgeProfileProblem) -> Matrix:
    """Before optimal weights: each profile in units of its second differences' errors."""
    if problem._kind != "optimal" or problem._covariance is None:
        return problem._weights
    matched, sizes = problem._model.matched, []
    for each, place in zip(matched, slope_algebra.places(matched).values(), strict=True):
        noise = np.mean(
            np.diag(slope_algebra.second_differences([each]) @ problem._covariance[place, place])
        )
        sizes += [noise or 1.0] * len(each.ages)
    return np.diag(1 / np.array(sizes))


def _aligned(problem: AgeProfileProblem, moments: MomentProblem) -> MomentProblem:
    """Each free slope starts at its best, so that the normalisation cannot steer the search."""
    lines = problem._model.jacobian({})
    free = [name for name in lines if name in moments.estimated]
    if not free:
        return moments
    root, gaps = moments._criterion.root, (moments.moments() - moments.target).to_numpy()
    changes = np.linalg.lstsq(root @ np.column_stack([lines[k] for k in free]), -root @ gaps)[0]
    starts = moments.parameters[free] + changes
    return moments.with_parameters(moments._clipped(starts))


def _response(problem: AgeProfileProblem, values: pd.Series, options: Mapping[str, Any]) -> Matrix:
    model = problem._model
    if not model.inputs or problem._covariance is None:
        return np.zeros((len(problem._base._target), 0))
    variances = np.diag(problem._covariance)[sum(len(each.ages) for each in model.matched) :]
    running = options.get("workers"), options.get("scheduler"), options.get("progress", True)
    return model.input_response(values.to_dict(), variances, *running)


def _covariance(
    problem: AgeProfileProblem, response: Matrix, detrend: bool = False
) -> Matrix | None:
    """Of model less target, from the errors of all the profiles."""
    if problem._covariance is None:
        return None
    model, detrended = problem._model, problem._free if detrend else []
    loading = slope_algebra.error_loading(model.matched, model.inputs, response, detrended)
    return slope_algebra.exactly_singular(loading @ problem._covariance @ loading.T, model.matched)


def _weights(problem: AgeProfileProblem, response: Matrix) -> tuple[Matrix, list[str]]:
    matched = problem._model.matched
    if problem._kind != "optimal":
        return slope_algebra.moment_weights(problem._weights, matched, problem._free), []
    covariance = _covariance(problem, response, detrend=True)
    assert covariance is not None
    for widened in ([], problem._free):
        if (weights := slope_algebra.optimal_weights(covariance, matched, widened)) is not None:
            return weights, []
    weights = slope_algebra.optimal_weights(covariance, matched, [each.name for each in matched])
    if weights is None:
        raise DsgesensError(
            "The covariance of the profiles is singular beyond their means and slopes, so there "
            "are no optimal weights. It may rest on too few clusters. Choose other weights."
        )
    return weights, [
        "The normalisation leaves a combination of the age effects without error, so optimal "
        "weights with a fixed slope would be infinite. These give the slope an average variance."
    ]


def _test_if_singular(
    fit: MomentFit, matched: list[slope_algebra.Profile], notes: list[str]
) -> dict[str, float] | None:
    point, criterion = fit._point, fit.problem._criterion
    assert criterion.covariance is not None
    slopes = point.slopes([name for name in fit.problem.estimated if name not in fit.at_bounds])
    jacobian = slopes.matrix[:, criterion.identified(slopes)[0]]
    freedom = len(jacobian) - jacobian.shape[1]
    statistic = slope_algebra.statistic_if_singular(
        jacobian, point.gaps, criterion.covariance, matched
    )
    if statistic is None and freedom:
        notes.append(
            "There is no chi-squared test: the covariance is singular in a direction that no "
            "estimate moves. It may rest on too few clusters."
        )
    return None if statistic is None else chi_squared_test(statistic, freedom)
