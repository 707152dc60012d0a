"""Age profiles matched by minimum distance, corrected for the first stage."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.estimating import in_reported_units
from dsgesens.estimation.fit import variant
from dsgesens.estimation.moments.objective import MinimumDistance
from dsgesens.estimation.moments.problem import MomentFit, estimate_distance
from dsgesens.estimation.moments.weighting import chi_squared_test
from dsgesens.estimation.objective import ChiSquaredTest
from dsgesens.lifecycle.age_profiles import slope_algebra
from dsgesens.lifecycle.age_profiles.attenuation import (
    CorrectedDistance,
    Noise,
    attenuation_warnings,
)
from dsgesens.lifecycle.age_profiles.fit import AgeProfileFit
from dsgesens.lifecycle.age_profiles.model import SlopedModel, nonlinearity
from dsgesens.lifecycle.age_profiles.pages import nonlinearity_findings
from dsgesens.measures.distance import left_inverse, square_root


@dataclass(frozen=True)
class Profiles:
    """An `AgeProfileProblem`, read and checked."""

    model: SlopedModel
    free: list[str]  # the profiles whose slopes are estimated
    kind: str  # of weights
    weights: Matrix  # over the ages; for optimal weights, those of the first step
    covariance: Matrix | None  # over the matched profiles' ages, then the inputs'
    base: MinimumDistance  # in the structural parameters, with no weights yet
    corrects: bool | None  # for attenuation; None only warns of it

    @property
    def slopes(self) -> list[str]:
        every = self.model.matched + self.model.inputs
        return [each.slope for each in every if each.name in self.free]

    @property
    def unrestricted(self) -> list[str]:
        """The profiles whose slope can absorb their own error along a trend."""
        tied = slope_algebra.in_ties(self.model.matched + self.model.inputs)
        return [name for name in self.free if name not in tied]

    def at(self, values: Mapping[str, float]) -> Profiles:
        return replace(self, base=self.base.at(values))

    def as_moments(self, weights: Matrix, covariance: Matrix | None) -> MinimumDistance:
        objective = self.base.estimating([*self.base.parameters.estimated, *self.slopes])
        return objective.reweighted(weights=weights, kind=self.kind, target_covariance=covariance)

    def nonlinearity(self, objective: MinimumDistance) -> pd.Series:
        """The standard method is asked what would remain with every matched slope free."""
        slopes = self.slopes or [each.parameter for each in self.model.matched]
        structural = list(self.base.parameters.estimated)
        return nonlinearity(objective, self.model.matched, structural, slopes)


def estimate_profiles(
    problem: Profiles, at: Mapping[str, float] | None, standard: bool
) -> AgeProfileFit:
    """With the standard method beside it, unless `standard` is False or nothing is searched."""
    fit = _fit(problem, at)
    if standard and problem.free and at is None:
        try:
            fixed = replace(problem.at(dict.fromkeys(problem.slopes, 0.0)), free=[])
            fit = replace(fit, standard=_fit(fixed, None))
        except DsgesensError as error:
            fit.warnings.append(f"The standard method gave no estimate. {error}")
    if fit.standard is not None and not fit.standard.converged:
        fit.warnings.append("The standard method's search did not converge.")
    warn(*fit.warnings[len(problem.base.warnings) :])
    return fit


def objective_at_values(problem: Profiles, weights: Matrix | None = None) -> MinimumDistance:
    """With the covariance that holds at the problem's values, and by default the weights too."""
    response, steps = _response(problem)
    weights, notes = _weights(problem, response) if weights is None else (weights, [])
    plain = problem.as_moments(weights, _covariance(problem, response))
    plain = replace(plain, warnings=[*plain.warnings, *notes])
    return CorrectedDistance.of(plain, _noise(problem, plain, steps)) if problem.corrects else plain


def _noise(problem: Profiles, plain: MinimumDistance, steps: Vector) -> Noise:
    """The profiles' errors in the residuals of `plain`, less what its free slopes absorb."""
    assert problem.covariance is not None
    root, lines = plain.weighting.root, problem.model.jacobian({})
    if absorbed := [line for name, line in lines.items() if name in plain.parameters.estimated]:
        moved = root @ np.column_stack(absorbed)
        root = root - moved @ left_inverse(moved) @ root
    return Noise(
        problem.model, root, square_root(problem.covariance).T, problem.unrestricted, steps
    )


def _fit(problem: Profiles, at: Mapping[str, float] | None) -> AgeProfileFit:
    """Estimate, and then take the standard errors with the inputs' errors at the estimates."""
    fit = _search(problem, at)
    objective, notes = fit._objective(), list(fit.warnings)
    plain = objective.uncorrected if isinstance(objective, CorrectedDistance) else objective
    if problem.model.inputs and problem.covariance is not None:
        response, steps = _response(problem.at(plain.parameters.values))
        plain = plain.reweighted(target_covariance=_covariance(problem, response))
        noise = _noise(problem, plain, steps)
        objective = CorrectedDistance.of(plain, noise) if problem.corrects else plain
        objective = objective.expanded([], [])
        found = objective.assess(objective.as_given())
        errors = pd.Series(found.standard_errors, fit.estimates.index, name="sd")
        test = found.overidentification
        fit = replace(fit, standard_errors=errors, overidentification=test, _assessment=found)
        fit = in_reported_units(replace(fit, _source=objective))
        if problem.corrects is None:
            notes += attenuation_warnings(plain, noise, errors)
    if objective.weighting.covariance is not None and objective.weighting.whitener is None:
        test = _test_if_singular(objective, fit.at_bounds, problem.model.matched, notes)
        fit = replace(fit, overidentification=test)
    check = problem.nonlinearity(plain)
    notes += nonlinearity_findings(check.to_dict(), bool(problem.free))
    return variant(AgeProfileFit, fit, warnings=notes, condition_nl=check, _sloped=problem.model)


def _search(problem: Profiles, at: Mapping[str, float] | None) -> MomentFit:
    if at is not None:
        return estimate_distance(objective_at_values(problem), at, quiet=True)
    if not problem.model.inputs or problem.covariance is None:
        return estimate_distance(_aligned(problem, objective_at_values(problem)), None, quiet=True)
    # The inputs' errors enter through the model, so their covariance has to wait for an estimate.
    weights = slope_algebra.moment_weights(
        _first_weights(problem), problem.model.matched, problem.free
    )
    fit = estimate_distance(_aligned(problem, problem.as_moments(weights, None)), None, quiet=True)
    if problem.kind != "optimal" and not problem.corrects:
        return fit
    weighted = objective_at_values(problem.at(fit.estimates.to_dict()))
    return estimate_distance(weighted, None, quiet=True)


def _first_weights(problem: Profiles) -> Matrix:
    """Before optimal weights: each profile in units of its second differences' errors."""
    if problem.kind != "optimal" or problem.covariance is None:
        return problem.weights
    matched, sizes = problem.model.matched, []
    for each, place in zip(matched, slope_algebra.places(matched).values(), strict=True):
        noise = np.mean(
            np.diag(slope_algebra.second_differences([each]) @ problem.covariance[place, place])
        )
        sizes += [noise or 1.0] * len(each.ages)
    return np.diag(1 / np.array(sizes))


def _aligned(problem: Profiles, objective: MinimumDistance) -> MinimumDistance:
    """Each free slope starts at its best, so that the normalisation cannot steer the search."""
    lines, parameters = problem.model.jacobian({}), objective.parameters
    free = [name for name in lines if name in parameters.estimated]
    if not free:
        return objective
    root, residuals = objective.weighting.root, objective.point.residuals
    changes, *_ = np.linalg.lstsq(
        root @ np.column_stack([lines[k] for k in free]), -root @ residuals
    )
    return objective.at(parameters.clipped(pd.Series(parameters.values)[free] + changes))


def _response(problem: Profiles) -> tuple[Matrix, Vector]:
    model, base = problem.model, problem.base
    if not model.inputs or problem.covariance is None:
        return np.zeros((len(base.distance.target), 0)), np.zeros(0)
    variances = np.diag(problem.covariance)[sum(len(each.ages) for each in model.matched) :]
    return model.input_response(dict(base.parameters.values), variances, base.running)


def _covariance(problem: Profiles, response: Matrix, detrend: bool = False) -> Matrix | None:
    """Of model less target, from the errors of all the profiles."""
    if problem.covariance is None:
        return None
    model, detrended = problem.model, problem.unrestricted if detrend else []
    loading = slope_algebra.error_loading(model.matched, model.inputs, response, detrended)
    return slope_algebra.exactly_singular(loading @ problem.covariance @ loading.T, model.matched)


def _weights(problem: Profiles, response: Matrix) -> tuple[Matrix, list[str]]:
    matched = problem.model.matched
    if problem.kind != "optimal":
        return slope_algebra.moment_weights(problem.weights, matched, problem.free), []
    covariance = _covariance(problem, response, detrend=True)
    assert covariance is not None
    for widened in ([], problem.unrestricted):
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
    objective: MinimumDistance,
    at_bounds: list[str],
    matched: list[slope_algebra.Profile],
    notes: list[str],
) -> ChiSquaredTest | None:
    point, weighting = objective.point, objective.weighting
    assert weighting.covariance is not None
    whole = point.jacobian([n for n in objective.parameters.estimated if n not in at_bounds])
    jacobian = whole.matrix[:, weighting.identified(whole)[0]]
    freedom = len(jacobian) - jacobian.shape[1]
    statistic = slope_algebra.statistic_if_singular(
        jacobian, point.residuals, weighting.covariance, matched
    )
    if statistic is None and freedom:
        notes.append(
            "There is no chi-squared test: the covariance is singular in a direction that no "
            "estimate moves. It may rest on too few clusters."
        )
    return None if statistic is None else chi_squared_test(statistic, freedom)
