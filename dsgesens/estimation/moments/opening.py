"""Reads the file of a `MomentFit`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dsgesens.arguments import check_choice, check_count, check_known
from dsgesens.arrays import Matrix
from dsgesens.errors import DataError, DsgesensError, warn
from dsgesens.estimation import inputs
from dsgesens.estimation.fit import stored_standard_errors
from dsgesens.estimation.moments.fit import MomentFit
from dsgesens.estimation.moments.point import Functions, Point, SecondOrderTerm
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.estimation.moments.search import SEARCH_METHODS
from dsgesens.estimation.moments.weighting import Weighting
from dsgesens.numerics.line import Derivative
from dsgesens.storage import MOMENT_FIT, naming_damage

_WEIGHTS = ("identity", "diagonal", "optimal", "given", "second-difference")


def _key(plain: Any) -> Any:
    return tuple(map(_key, plain)) if isinstance(plain, list) else plain


def restore(stored: dict[str, Any], path: str, problem: MomentProblem | None) -> MomentFit:
    MOMENT_FIT.check_version(path, stored.get("version"))
    with naming_damage(path, DsgesensError):
        fit = _fit(stored)
    if problem is not None:
        _attach(fit._point, problem, path)
    return fit


def _fit(stored: dict[str, Any]) -> MomentFit:
    given, options = stored["problem"], stored["options"]
    problem = MomentProblem(
        dict,  # stands in for the function, until that is taken away
        given["target"],
        given["parameters"],
        list(stored["estimates"]),
        bounds=given["bounds"],
        step=given["step"],
        name=stored["model"],
    )
    count, keys = len(problem._target), given["labels"] and list(map(_key, given["labels"]))
    if keys and len(keys) != count:
        raise ValueError(f"it has {len(keys)} labels for {count} moments")
    found = Weighting.of(count, keys, given["weights"], given["covariance"], stored["simulations"])
    check_choice("weights", stored["weights"], _WEIGHTS)
    check_choice("method", options["method"], SEARCH_METHODS)
    check_count("max_iterations", options["max_iterations"], 1)
    problem._moments = None
    problem._criterion = replace(found, kind=stored["weights"])
    point = Point(problem, Functions(problem), _array(stored["model_moments"], count))
    for name, each in stored["derivatives"].items():
        slope, error = (_array(each[key], count) for key in ("slope", "error"))
        point.columns[name] = Derivative(slope, error, float(each["step"]), each["doubt"])
    for each in stored["second_derivatives"]:
        size = len(each["names"])
        near, wide = (_array(each[key], size, size) for key in ("near", "wide"))
        point.bends[tuple(each["names"])] = SecondOrderTerm(near, wide)
    check_known(stored["at_bounds"], problem.estimated, "an estimated parameter")
    test = stored["overidentification"]
    return MomentFit(
        method=str(stored["method"]),
        estimates=problem.parameters[problem.estimated].rename("estimate"),
        standard_errors=stored_standard_errors(stored, problem.estimated),
        objective=float(stored["objective"]),
        overidentification=test
        and {key: test[key] + 0 for key in ("statistic", "degrees_of_freedom", "p_value")},
        converged=bool(stored["converged"]),
        at_bounds=list(stored["at_bounds"]),
        warnings=[str(note) for note in stored["warnings"]],
        _point=point,
        _options=dict(options),
    )


def _array(numbers: Any, *shape: int) -> Matrix:
    return inputs.check_finite(inputs.floats(numbers, "An entry").reshape(shape), "An entry")


def _attach(point: Point, problem: Any, path: str) -> None:
    """Gives the fit its functions back, if they are those of the same problem."""
    if hasattr(problem, "_behind_saved"):  # a problem that is estimated as a MomentProblem
        problem = problem._behind_saved(point.problem)
    if not isinstance(problem, MomentProblem):
        raise DsgesensError(f"problem must be a MomentProblem, not {type(problem).__name__}.")
    saved = point.problem
    if set(problem._values) != set(saved._values):
        raise DataError(f"{path} is not a fit of this problem: the parameters' names differ.")
    pairs = {
        "target": (problem._target, saved._target),
        "weights": (problem._criterion.weights, saved._criterion.weights),
    }
    for what, (new, old) in pairs.items():
        if new.shape != old.shape or not np.allclose(new, old, 1e-9, 1e-12 * np.abs(old).max()):
            raise DataError(f"{path} is not a fit of this problem: it has another {what}.")
    joined = problem._estimating(saved.estimated)
    joined._values = {name: saved._values[name] for name in problem._values}
    joined._bounds, joined._steps, joined._criterion = saved._bounds, saved._steps, saved._criterion
    if saved._criterion.keys is None:  # a file keeps no mere numbering
        joined._criterion = replace(saved._criterion, names=problem._criterion.names)
    point.problem, point.functions = joined, Functions(joined)
    line, now = point.line(0), point.functions.moments(point.x)
    if line.gap(now, point.moments) > 1e-8:
        warn(
            f"The problem's moments at the estimates are not those in {path}: they differ by "
            f"{100 * line.gap(now, point.moments):.2g}%. Has the function or its seed changed?"
        )
