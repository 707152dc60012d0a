"""A DSGE model's responses, moments and variance shares, with their exact derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_count, check_known, finite_number, name_list
from dsgesens.arrays import Indices, Mask, Matrix, Vector
from dsgesens.dsge.model import Model
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.moments import Implied
from dsgesens.errors import DsgesensError
from dsgesens.numerics.dual import Dual
from dsgesens.numerics.threads import one_blas_thread


def exact_slopes(
    measure: Callable[[Implied], Dual], implied: Implied, x: Vector
) -> tuple[Matrix, Mask]:
    """(numbers, parameters) at their values x, and which parameters need no differences."""
    with one_blas_thread():
        found = measure(implied)
        typical = np.fmax(np.abs(found.value), np.abs(measure(implied.typical()).value))
    rounding = np.abs(found.tangent) * np.maximum(np.abs(x), 1.0)[:, None] <= 1e-12 * typical
    idle = np.asarray((rounding | np.isnan(found.value)).all(axis=1))
    # At a standard deviation of 0, the variance that the model holds has lost its slope.
    kinked = (x == 0) & (np.diag(implied.shock_covariance.value) == 0).any()
    slopes = np.where(idle[:, None], 0 * found.value, found.tangent)
    return slopes.T, implied.tangents.finite & ~kinked


# The tables that can be asked for by name, with their options
TABLES = {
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

    def of(self, model: Model, names: Sequence[str]) -> ModelFunction:
        """The same numbers of another model."""
        return ModelFunction(
            model, names, self.measure, self.index, self.evaluator.program.loglinear
        )

    def __call__(self, values: Mapping[str, float]) -> pd.Series:
        return pd.Series(self.measure(self.implied(values, along=False)).value, self.index)

    def jacobian(self, values: Mapping[str, float]) -> pd.DataFrame:
        """It has no column for a parameter that must be left to differences."""
        slopes, is_exact = exact_slopes(self.measure, self.implied(values, True), self._x(values))
        return pd.DataFrame(slopes, self.index, self.names).loc[:, is_exact]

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
class Shares:
    rows: Indices
    shocks: Indices
    horizon: int | None

    def __call__(self, implied: Implied) -> Dual:
        rows, places = np.unique(self.rows, return_inverse=True)
        return implied.variance_shares(rows, self.horizon)[places, self.shocks]


def responses_at(model: Model, index: pd.MultiIndex, size: Any) -> Responses:
    """`index` has a shock, a variable and a period for each number."""
    size = None if size is None else finite_number("size", size)
    return Responses(index.get_level_values(2).to_numpy(np.int64), *_places(model, index), size)


def _places(model: Model, index: pd.MultiIndex) -> tuple[Indices, Indices]:
    rows = pd.Index(model.variables).get_indexer(index.get_level_values(1))
    return rows, pd.Index(model.shocks).get_indexer(index.get_level_values(0))


def table_of(
    name: str, model: Model | None, options: Mapping[str, Any]
) -> tuple[Callable[[Implied], Dual], pd.Index]:
    """How to measure one of the `TABLES`, and the labels of its numbers."""
    if model is None:
        raise DsgesensError(f"'{name}' needs the audit of a DSGE model. Pass a function instead.")
    check_known(options, TABLES[name], f"an option of '{name}'")
    shocks = chosen(options.get("shock"), model.shocks, model.shocks, "shock")
    usual = model.observables or model.variables
    variables = chosen(options.get("variables"), usual, model.variables, "variable")
    levels: dict[str, Sequence[Any]] = {"shock": shocks, "variable": variables}
    if name == "irf":
        levels["period"] = range(check_count("periods", options.get("periods", 20), 1, 10_000))
    index = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    if name == "irf":
        return responses_at(model, index, options.get("size")), index
    horizon = options.get("horizon")
    if horizon is not None:
        check_count("horizon", horizon, 1, 10_000)
    return Shares(*_places(model, index), horizon), index


def chosen(given: Any, usual: list[str], known: list[str], role: str) -> list[str]:
    names = usual if given is None else name_list(f"The {role}s", given)
    check_known(names, known, f"a {role} of the model")
    if not names:
        raise DsgesensError(f"Name at least one {role}.")
    return names
