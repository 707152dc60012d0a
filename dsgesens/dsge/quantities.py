"""A DSGE model's responses, moments and variance shares as functions of its parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, check_count, check_known, finite_number, name_list
from dsgesens.arrays import Indices, Vector
from dsgesens.dsge.model import Model
from dsgesens.errors import DsgesensError
from dsgesens.estimation.implied import Implied
from dsgesens.numerics.dual import Dual
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.solver.first_order import Point

_OPTIONS = {
    "irf": ("shock", "variables", "periods", "size"),
    "variance_shares": ("shock", "variables", "horizon"),
}


class ModelFunction:
    """Numbers that `measure` takes from the solution, at values for all of `names`."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        measure: Callable[[Implied], Dual],
        index: pd.Index,
        loglinear: bool = False,
    ) -> None:
        self.names, self.measure, self.index = list(names), measure, index
        self.evaluator = model._calibration.solving(loglinear)
        self.nodes = self.evaluator.nodes(self.names)
        x = self.evaluator.values[self.nodes]
        # As in the likelihood: a given steady state may hold only at the file's values.
        if self.evaluator.differentiate(self._solve(x), self.nodes, x).corrected.any():
            self.evaluator = self.evaluator.searching()

    def __call__(self, values: Mapping[str, float]) -> pd.Series:
        return pd.Series(self.measure(self.implied(values, along=False)).value, self.index)

    def jacobian(self, values: Mapping[str, float]) -> pd.DataFrame:
        """It has no column for a parameter that must be left to differences."""
        with one_blas_thread():
            implied = self.implied(values, along=True)
            found = self.measure(implied)
        sizes = np.maximum(np.abs(self._x(values)), 1.0)[:, None]
        rounding = np.abs(found.tangent) * sizes <= 1e-13 * np.nanmax(
            np.abs(found.value), initial=0
        )
        idle = (rounding | np.isnan(found.value)).all(axis=1)
        slopes = np.where(idle[:, None], 0 * found.value, found.tangent)
        # At a standard deviation of 0, the variance that the model holds has lost its slope.
        kinked = (self._x(values) == 0) & (np.diag(implied.shock_covariance.value) == 0).any()
        exact = implied.tangents.finite & ~kinked
        return pd.DataFrame(slopes.T, self.index, self.names).loc[:, exact]

    def implied(self, values: Mapping[str, float], along: bool) -> Implied:
        x, chosen = self._x(values), slice(None if along else 0)
        return Implied(self.evaluator.differentiate(self._solve(x), self.nodes[chosen], x[chosen]))

    def _x(self, values: Mapping[str, float]) -> Vector:
        return np.array([values[name] for name in self.names], float)

    def _solve(self, x: Vector) -> Point:
        return self.evaluator.solve(self.nodes, x)


@dataclass(frozen=True)
class Responses:
    """One number for each entry of the three: its period, its variable and its shock."""

    periods: Indices
    rows: Indices
    shocks: Indices
    size: float | None

    def __call__(self, implied: Implied) -> Dual:
        rows, places = np.unique(self.rows, return_inverse=True)
        paths = implied.responses(rows, int(self.periods.max()) + 1, self.size)
        return paths[self.periods, places, self.shocks]


@dataclass(frozen=True)
class _Shares:
    rows: Indices
    shocks: Indices
    horizon: int | None

    def __call__(self, implied: Implied) -> Dual:
        rows, places = np.unique(self.rows, return_inverse=True)
        return implied.variance_shares(rows, self.horizon)[places, self.shocks]


def responses(model: Model, names: Sequence[str], index: pd.MultiIndex, size: Any) -> ModelFunction:
    """`index` has a shock, a variable and a period for each number."""
    if size is not None:
        size = finite_number("size", size)
    periods = index.get_level_values(2).to_numpy(np.int64)
    return ModelFunction(model, names, Responses(periods, *_places(model, index), size), index)


def _places(model: Model, index: pd.MultiIndex) -> tuple[Indices, Indices]:
    rows = pd.Index(model.variables).get_indexer(index.get_level_values(1))
    return rows, pd.Index(model.shocks).get_indexer(index.get_level_values(0))


def built_in(
    name: str, model: Model | None, names: Sequence[str], options: Mapping[str, Any]
) -> ModelFunction:
    """One of the quantities that `propagate` knows by name."""
    check_choice("A quantity that is not a function", name, _OPTIONS)
    if model is None:
        raise DsgesensError(f"'{name}' needs the audit of a DSGE model. Pass a function instead.")
    check_known(options, _OPTIONS[name], f"an option of '{name}'")
    shocks = chosen(options.get("shock"), model.shocks, model.shocks, "shock")
    usual = model.observables or model.variables
    variables = chosen(options.get("variables"), usual, model.variables, "variable")
    levels: dict[str, Sequence[Any]] = {"shock": shocks, "variable": variables}
    if name == "irf":
        levels["period"] = range(check_count("periods", options.get("periods", 20), 1, 10_000))
    index = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    if name == "irf":
        return responses(model, names, index, options.get("size"))
    horizon = options.get("horizon")
    if horizon is not None:
        check_count("horizon", horizon, 1, 10_000)
    return ModelFunction(model, names, _Shares(*_places(model, index), horizon), index)


def chosen(given: Any, usual: list[str], known: list[str], role: str) -> list[str]:
    names = usual if given is None else name_list(f"The {role}s", given)
    check_known(names, known, f"a {role} of the model")
    if not names:
        raise DsgesensError(f"Name at least one {role}.")
    return names
