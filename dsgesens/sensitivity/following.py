"""The finding on parameters that are assigned from estimates, and as in Dynare do not follow."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from dsgesens.dsge.of_model import OfModel
from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import Objective, Optimum, limited
from dsgesens.report.progress import waiting
from dsgesens.sensitivity.confirmation import budget
from dsgesens.sensitivity.pages.results import EvaluatedOnce
from dsgesens.sensitivity.quadratic import Quadratic


def evaluated_once(quadratic: Quadratic, reestimate: bool) -> EvaluatedOnce | None:
    """None if every parameter in use has the value that its assignment gives at the estimates."""
    fitted = quadratic.objective
    if not (isinstance(fitted, OfModel) and fitted.is_fitted):
        return None
    if not (candidates := fitted.base.evaluated_once()):
        return None
    values, estimates = fitted.calibration.parameters, fitted.parameters.estimated
    try:
        following = fitted.for_tasks().rebased(fitted.base.following())
        assigned = following.calibration.parameters
    except DsgesensError as error:
        return _without_estimates(values, dict.fromkeys(candidates, math.nan), error)
    stale = {
        name: assigned[name]
        for name in candidates
        if not math.isclose(assigned[name], values[name], rel_tol=1e-9, abs_tol=1e-14)
    }
    if not stale:
        return None
    if not reestimate:
        return _without_estimates(values, stale, None)
    # The file's own values are where the two models agree, so the search can start there too.
    own = fitted.base.definition.assignments
    at_file = {
        name: float(own[name]) for name in estimates if name in fitted.base.starts and name in own
    }
    try:
        with waiting("re-estimating with parameters that follow the estimates"):
            best = _best(following, [{}, following.parameters.clipped(at_file)])
        rows: Any = {}
        if quadratic.quantity is not None:
            rows["quantities"] = quadratic.quantity.at(best.objective).to_dict()
    except DsgesensError as error:
        return _without_estimates(values, stale, error)
    return {**_without_estimates(values, stale, None), "estimates": best.estimates, **rows}


def _without_estimates(
    values: Mapping[str, float], stale: Mapping[str, float], error: Exception | None
) -> EvaluatedOnce:
    return {
        "values": {name: values[name] for name in stale},
        "assigned": dict(stale),
        "estimates": None,
        "failure": None if error is None else str(error).splitlines()[0],
    }


def _best(objective: Objective, starts: Iterable[Mapping[str, float]]) -> Optimum:
    """Raises the first reason if no search converges."""
    optima, reasons = [], []
    for start in starts:
        try:
            optimum = limited(objective.at(start).prepared()[0], 2 * budget(objective)).maximise()
        except DsgesensError as error:
            reasons.append(str(error))
            continue
        if failure := optimum.failure or optimum.objective.assess(optimum).failure:
            reasons.append(optimum.edge or failure)
        else:
            optima.append(optimum)
    if not optima:
        raise DsgesensError(reasons[0])
    return max(optima, key=lambda optimum: optimum.value)
