"""`Solution`: the first-order solution of a model, under the user's names."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError, check_count, suggestion
from dsgesens.solver.first_order import Point
from dsgesens.solver.moments import Process, lower_factor, propagate


class Solution:
    """Made by `Model.solve`. A moment of a variable with a unit root is NaN."""

    def __init__(self, point: Point) -> None:
        self._point, self._program = point, point.program
        self._variables = list(point.program.definition.variables)
        self._shocks = list(point.program.definition.shocks)
        self._states = point.program.structure.states
        self._shock_covariance = point.values[point.program.shock_covariance]

    @property
    def steady_state(self) -> pd.Series:
        levels = self._point.values[self._program.steady_state]
        return self._series(levels + 0.0, "steady state")

    def irf(self, shock: str, periods: int = 20, size: float | None = None) -> pd.DataFrame:
        """Deviations after one shock, by default of one standard deviation. Row 0 is impact."""
        if shock not in self._shocks:
            raise DsgesensError(f"'{shock}' is not a shock.{suggestion(str(shock), self._shocks)}")
        k = self._shocks.index(shock)
        shocks = np.zeros((check_count("periods", periods, 1), len(self._shocks)))
        shocks[0, k] = np.sqrt(self._shock_covariance[k, k]) if size is None else size
        return self._path(np.zeros(len(self._states)), shocks)

    def simulate(self, periods: int, seed: int | None = None) -> pd.DataFrame:
        """Levels, from the stationary distribution; unit roots start at the steady state.

        Observables include their measurement errors and trends, so the result can serve as data.
        """
        random, program = np.random.default_rng(seed), self._program
        periods, values = check_count("periods", periods, 1), self._point.values

        def draws(factor: Matrix, count: int) -> Matrix:
            return np.asarray(random.standard_normal((count, len(factor))) @ factor.T)

        spread, directions = np.linalg.eigh(self._process.state_covariance())
        root = directions * np.sqrt(np.maximum(spread, 0.0)) @ directions.T
        initial = draws(root, 1)[0]
        path = self._path(initial, draws(lower_factor(self._shock_covariance), periods))
        path += self.steady_state
        errors = draws(lower_factor(values[program.measurement_covariance]), periods)
        trends = np.outer(1 + np.arange(periods), values[program.trends])
        path[list(program.definition.observables)] += errors + trends
        return path

    def covariance(self, lag: int = 0) -> pd.DataFrame:
        """Of the row's variable with the column's `lag` periods earlier. No measurement error."""
        count = len(self._variables)
        matrix = self._process.autocovariances(check_count("lag", lag, 0, 1000))[-1]
        return pd.DataFrame(matrix[:count, :count], self._variables, self._variables)

    def moments(self) -> pd.DataFrame:
        """Mean, standard deviation and first autocorrelation of each variable."""
        variances, lagged = (np.diag(matrix) for matrix in self._process.autocovariances(1))
        columns = [
            self.steady_state.rename("mean").where(~np.isnan(variances[: len(self._variables)])),
            self._series(np.sqrt(np.maximum(variances, 0.0)), "sd"),
            self._series(lagged / _unless_constant(variances), "autocorrelation"),
        ]
        return pd.concat(columns, axis=1)

    def variance_decomposition(self, horizon: int | None = None) -> pd.DataFrame:
        """Percent of each variance, or forecast error variance, that each shock causes.

        Correlated shocks are made orthogonal in the order of their declaration, as in Dynare.
        """
        if horizon is not None:
            check_count("horizon", horizon, 1)
        variances = self._process.variances_by_shock(horizon)
        shares = 100 * variances / _unless_constant(variances.sum(axis=1))[:, None]
        return pd.DataFrame(shares[: len(self._variables)], self._variables, self._shocks)

    @cached_property
    def _process(self) -> Process:
        return Process.of(self._point.policy, self._states, self._shock_covariance)

    def _series(self, values: Vector, name: str) -> pd.Series:
        return pd.Series(values[: len(self._variables)], self._variables, name=name)

    def _path(self, initial: Vector, shocks: Matrix) -> pd.DataFrame:
        path = propagate(self._point.policy, self._states, initial, shocks)
        return pd.DataFrame(path[:, : len(self._variables)], columns=self._variables)


def _unless_constant(variances: Vector) -> Vector:
    """NaN for a variance that is only rounding, so that ratios to it are NaN too."""
    return np.where(variances > 1e-28 * np.nanmax(variances, initial=0.0), variances, np.nan)
