"""What the file of a `MomentFit` holds of its objective. See docs/reference/formats.md."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from dsgesens.arguments import check_choice, check_count, check_known, named_values
from dsgesens.arrays import Matrix
from dsgesens.errors import DataError, warn
from dsgesens.estimation import inputs
from dsgesens.estimation.moments.expansion import (
    Distance,
    Functions,
    MomentExpansion,
    SecondOrderTerm,
)
from dsgesens.estimation.moments.objective import MinimumDistance
from dsgesens.estimation.moments.search import SEARCH_METHODS
from dsgesens.estimation.moments.weighting import CORRECTED, Weighting
from dsgesens.estimation.objective import Parameters, SearchSettings
from dsgesens.estimation.stored import check_same_names
from dsgesens.numerics.line import Derivative
from dsgesens.parallel import Running

_WEIGHTS = ("identity", "diagonal", "optimal", "given", "second-difference")


def stored_objective(objective: MinimumDistance) -> dict[str, Any]:
    point, distance, weighting = objective.point, objective.distance, objective.weighting
    return {
        "options": objective.options(),
        "problem": {
            "parameters": objective.parameters.values,
            "bounds": objective.parameters.bounds,
            "step": distance.steps,
            "labels": weighting.keys and [_plain(key) for key in weighting.keys],
            "target": distance.target.tolist(),
            "weights": _compact(weighting.weights),
            "covariance": _compact(weighting.target_covariance),
        },
        "model_moments": point.moments.tolist(),
        "derivatives": {
            name: {
                "slope": found.slope.tolist(),
                "error": found.error.tolist(),
                "step": found.step,
                "doubt": found.doubt,
            }
            for name, found in point.columns.items()
        },
        "second_derivatives": [
            {"names": names, "near": term.near.tolist(), "wide": term.wide.tolist()}
            for names, term in point.second_order.items()
        ],
    }


def opened_objective(stored: Mapping[str, Any]) -> MinimumDistance:
    """Without its functions."""
    given, options, estimated = stored["problem"], stored["options"], list(stored["estimates"])
    values = named_values("parameters", given["parameters"])
    check_known(estimated, values, "among the parameters")
    parameters = Parameters(values, estimated, inputs.bound_pairs(given["bounds"] or {}, values))
    target = _array(given["target"], -1)
    count, keys = len(target), given["labels"] and list(map(_key, given["labels"]))
    if keys and len(keys) != count:
        raise ValueError(f"it has {len(keys)} labels for {count} moments")
    found = Weighting.of(count, keys, given["weights"], given["covariance"], stored["simulations"])
    check_choice("weights", str(stored["weights"]).removeprefix(CORRECTED), _WEIGHTS)
    check_choice("method", options["method"], SEARCH_METHODS)
    check_count("max_iterations", options["max_iterations"], 1)
    weighting = replace(found, kind=stored["weights"])
    steps = inputs.step_shares(given["step"], values)
    distance = Distance(None, None, (list(values), estimated), target, weighting, steps)
    moments = _array(stored["model_moments"], count)
    point = MomentExpansion(distance, parameters, Functions(distance, Running()), moments)
    for name, each in stored["derivatives"].items():
        slope, error = (_array(each[key], count) for key in ("slope", "error"))
        point.columns[name] = Derivative(slope, error, float(each["step"]), each["doubt"])
    for each in stored["second_derivatives"]:
        size = len(each["names"])
        near, wide = (_array(each[key], size, size) for key in ("near", "wide"))
        point.second_order[tuple(each["names"])] = SecondOrderTerm(near, wide)
    return MinimumDistance(
        name=str(stored["model"]),
        parameters=parameters,
        search=SearchSettings(**options),
        is_fitted=True,
        distance=distance,
        known=point,
    )


def rejoined(saved: MinimumDistance, own: MinimumDistance, path: str) -> MinimumDistance:
    """`saved` with the functions of `own`, if that is the same problem."""
    check_same_names(own, saved.parameters.values, path)
    pairs = {
        "target": (own.distance.target, saved.distance.target),
        "weights": (own.weighting.weights, saved.weighting.weights),
    }
    for what, (new, old) in pairs.items():
        if new.shape != old.shape or not np.allclose(new, old, 1e-9, 1e-12 * np.abs(old).max()):
            raise DataError(f"{path} is not a fit of this problem: it has another {what}.")
    values = {name: saved.parameters.values[name] for name in own.parameters.values}
    parameters = replace(saved.parameters, values=values, labels=own.parameters.labels)
    weighting = saved.weighting
    if weighting.keys is None:  # a file keeps no mere numbering
        weighting = replace(weighting, names=own.weighting.names)
    distance = replace(own.distance, weighting=weighting, steps=saved.distance.steps)
    functions = Functions(distance, Running(progress=False))
    point = replace(saved.point, distance=distance, parameters=parameters, functions=functions)
    if (gap := point.line(0).gap(functions.moments(point.x), point.moments)) > 1e-8:
        warn(
            f"The problem's moments at the estimates are not those in {path}: they differ by "
            f"{100 * gap:.2g}%. Has the function or its seed changed?"
        )
    return replace(
        own,
        parameters=parameters,
        search=saved.search,
        is_fitted=True,
        distance=distance,
        known=point,
    )


def _key(plain: Any) -> Any:
    return tuple(map(_key, plain)) if isinstance(plain, list) else plain


def _array(numbers: Any, *shape: int) -> Matrix:
    return inputs.check_finite(inputs.floats(numbers, "An entry").reshape(shape), "An entry")


def _plain(key: Any) -> Any:
    if isinstance(key, tuple):
        return [_plain(part) for part in key]
    return int(key) if isinstance(key, Integral) and not isinstance(key, bool) else str(key)


def _compact(matrix: Matrix | None) -> Any:
    if matrix is None:
        return None
    return (matrix if np.any(matrix - np.diag(np.diag(matrix))) else np.diag(matrix)).tolist()
