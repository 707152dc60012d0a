"""A model's first-order solution, under the user's names."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dsgesens.arguments import check_count, check_known, check_seed, finite_number, public
from dsgesens.arrays import Matrix
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.moments import Implied, propagate
from dsgesens.dsge.solver.simulation import Seed, Simulator


class Solution:
    """A first-order solution, made by `Model.solve`.

    A moment of a variable with a unit root is NaN.

    Examples
    --------
    >>> solution = model.solve()
    >>> solution.irf("e_r", periods=8)
    >>> solution.variance_decomposition(horizon=4)
    >>> data = solution.simulate(200, seed=0)
    """

    def __init__(self, point: Point) -> None:
        self._point, self._program = point.for_unit_roots(), point.program
        self._variables = list(point.program.definition.variables)
        self._shocks = list(point.program.definition.shocks)
        self._states = point.program.structure.states
        self._implied, self._rows = Implied.plain(self._point), np.arange(len(self._variables))

    def __repr__(self) -> str:
        return (
            f"<Solution of {self._program.definition.name}: {len(self._variables)} variables, "
            f"{len(self._states)} states and {len(self._shocks)} shocks>"
        )

    @property
    def steady_state(self) -> pd.Series:
        """The steady state of each variable."""
        levels = self._point.values[self._program.steady_state]
        return pd.Series(levels[self._rows] + 0.0, self._variables, name="steady state")

    @public()
    def irf(self, shock: str, periods: int = 20, size: float | None = None) -> pd.DataFrame:
        """Compute the impulse responses to one shock.

        Parameters
        ----------
        shock
            The shock's name.
        periods
            The number of periods, the impact included.
        size
            In the shock's own units; by default one standard deviation.

        Returns
        -------
        Deviations from the steady state, with a column for each variable. Row 0 is impact.
        """
        check_known([shock], self._shocks, "a shock")
        k = self._shocks.index(shock)
        periods, shocks = check_count("periods", periods, 1), np.zeros((1, 1, len(self._shocks)))
        usual = np.sqrt(self._implied.shock_covariance.value[k, k])
        shocks[0, 0, k] = usual if size is None else finite_number("size", size)
        at_rest = np.zeros((1, len(self._states)))
        return self._frame(propagate(self._point, at_rest, shocks, self._rows, periods)[:, 0])

    @public()
    def simulate(self, periods: int, seed: Seed = None) -> pd.DataFrame:
        """Simulate from the stationary distribution. Unit roots start at the steady state.

        Parameters
        ----------
        periods
            The length of the sample.
        seed
            A whole number, or NumPy's Generator or SeedSequence. Without it, each call differs.

        Returns
        -------
        Levels, with a column for each variable. Observables include their measurement errors and
        trends, so the result can serve as data.
        """
        periods, program = check_count("periods", periods, 1), self._program
        if not isinstance(seed, np.random.Generator | np.random.SeedSequence | None):
            check_seed(seed)
        deviations, errors = Simulator(self._point)(periods, seed)
        path = self._frame(deviations) + self.steady_state
        trends = np.outer(1 + np.arange(periods), self._point.values[program.trends])
        path[list(program.definition.observables)] += errors + trends
        return path

    @public()
    def covariance(self, lag: int = 0) -> pd.DataFrame:
        """Compute the variables' covariances, without measurement errors.

        Parameters
        ----------
        lag
            The number of periods by which the column's variable precedes the row's.

        Returns
        -------
        The matrix, with a row and a column for each variable.
        """
        *_, last = self._implied.covariances(self._rows, check_count("lag", lag, 0, 1000))
        undefined = self._implied.nonstationary(self._rows)
        matrix = np.where(undefined | undefined[:, None], np.nan, last.value)
        return pd.DataFrame(matrix, self._variables, self._variables)

    def moments(self) -> pd.DataFrame:
        """Mean, standard deviation and first autocorrelation of each variable."""
        sd = self._implied.deviations(self._rows).value
        columns = {
            "mean": self.steady_state.where(~np.isnan(sd)),
            "sd": sd,
            "autocorrelation": self._implied.persistence(self._rows).value,
        }
        return pd.DataFrame(columns)

    @public()
    def variance_decomposition(self, horizon: int | None = None) -> pd.DataFrame:
        """Split each variable's variance among the shocks.

        Correlated shocks are made orthogonal in the order of their declaration, as in Dynare.

        Parameters
        ----------
        horizon
            That of the forecast error, where 1 is impact. By default the variance is unconditional.

        Returns
        -------
        Percentages, with a row for each variable and a column for each shock.
        """
        if horizon is not None:
            check_count("horizon", horizon, 1)
        shares = self._implied.variance_shares(self._rows, horizon).value
        return pd.DataFrame(np.maximum(shares, 0.0), self._variables, self._shocks)

    def _frame(self, path: Matrix) -> pd.DataFrame:
        return pd.DataFrame(path[:, : len(self._variables)], columns=self._variables)
