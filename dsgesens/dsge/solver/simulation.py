"""Random paths of a solution."""

import numpy as np

from dsgesens.arrays import Matrix, Stack
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.moments import Implied, propagate
from dsgesens.numerics.dual import lower_factor

Seed = int | np.random.Generator | np.random.SeedSequence | None


class Simulator:
    """It starts from the stationary distribution, with unit roots at the steady state."""

    def __init__(self, point: Point, by_period: Stack | None = None) -> None:
        """`by_period` has the shocks' covariance in each period, if that is not constant."""
        program, point = point.program, point.for_unit_roots()
        self._point = point
        shocks = point.values[program.shock_covariance]
        self._by_period = None if by_period is None else np.array([*map(lower_factor, by_period)])
        self._factors = (
            _state_root(point),
            lower_factor(shocks) if by_period is None else np.eye(len(shocks)),
            lower_factor(point.values[program.measurement_covariance]),
        )

    def __call__(self, periods: int, seed: Seed) -> tuple[Matrix, Matrix]:
        """By period, all variables' deviations, and the observables' measurement errors."""
        random = np.random.default_rng(seed)
        initial, shocks, errors = (
            random.standard_normal((count, len(factor))) @ factor.T
            for factor, count in zip(self._factors, (1, periods, periods), strict=True)
        )
        if self._by_period is not None:
            shocks = np.einsum("tij,tj->ti", self._by_period, shocks)
        rows = np.arange(len(self._point.policy))
        return propagate(self._point, initial, shocks[:, None], rows, periods)[:, 0], errors


def _state_root(point: Point) -> Matrix:
    """The symmetric square root of the states' covariance, as accurate for a small state."""
    units = point.units.variables[point.program.structure.states, None]
    covariance = Implied.plain(point).state_covariance.value
    spread, directions = np.linalg.eigh(covariance / units / units.T)
    root = units * directions * np.sqrt(np.maximum(spread, 0.0))
    left, _, right = np.linalg.svd(root)
    return np.asarray(root @ (left @ right).T)
