"""What a first-order solution y(t) = G b(t-1) + R e(t) implies: paths and second moments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsgesens.arrays import Indices, Mask, Matrix, Stack, Vector
from dsgesens.dsge.solver.first_order import Point
from dsgesens.numerics.dual import Dual, lower_factor
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.products import multiply
from dsgesens.numerics.unit_roots import Split


@kernel
def propagate(policy: Matrix, states: Indices, initial: Vector, shocks: Matrix) -> Matrix:
    """Deviations from the steady state, (periods, variables), from b(-1) = `initial`."""
    path, causes = np.empty((len(shocks), len(policy))), np.empty((1, policy.shape[1]))
    for t in range(len(shocks)):
        for j in range(len(states)):
            causes[0, j] = path[t - 1, states[j]] if t else initial[j]
        for j in range(shocks.shape[1]):
            causes[0, len(states) + j] = shocks[t, j]
        multiply(path[t : t + 1], causes, policy.T)
    return path


def split_states(point: Point, policy: Dual) -> tuple[Split, Mask]:
    """The states' unit roots, and which variables have one. `point` is `for_unit_roots`."""
    states = point.program.structure.states
    on_states = policy[:, : len(states)]
    sizes = np.abs(on_states.value) if point.sizes is None else point.sizes[:, : len(states)]
    split = Split.of(on_states[states], None if point.sizes is None else sizes[states])
    return split, np.asarray(split.basis.through(on_states, sizes).firm.any(axis=1))


def unless_constant(point: Point, variances: Vector, rows: Indices | slice = slice(None)) -> Vector:
    """NaN for a variable's variance that is only rounding, so that ratios to it are NaN too."""
    return np.where(variances > 1e-28 * point.units.variables[rows] ** 2, variances, np.nan)


@dataclass(frozen=True)
class Process:
    point: Point
    on_states: Matrix  # G
    on_shocks: Matrix  # R times the lower factor of the shocks' covariance
    states: Indices

    @classmethod
    def of(cls, point: Point) -> Process:
        point, states = point.for_unit_roots(), point.program.structure.states
        factor = lower_factor(point.values[point.program.shock_covariance])
        on_states, on_shocks = np.split(point.policy, [len(states)], axis=1)
        return cls(point, on_states, on_shocks @ factor, states)

    @cached_property
    def _split(self) -> tuple[Split, Mask]:
        return split_states(self.point, Dual.plain(self.point.policy))

    def nonstationary(self) -> Mask:
        return self._split[1]

    def state_covariance(self, shocks: slice = slice(None)) -> Matrix:
        """Of the stationary part of the states, as some of the shocks cause it."""
        impact = self.on_shocks[self.states, shocks]
        return self._split[0].covariance(Dual.plain(impact @ impact.T)).value

    def state_root(self) -> Matrix:
        """The symmetric square root of `state_covariance`, as accurate for a small state."""
        units = self.point.units.variables[self.states, None]
        spread, directions = np.linalg.eigh(self.state_covariance() / units / units.T)
        root = units * directions * np.sqrt(np.maximum(spread, 0.0))
        left, _, right = np.linalg.svd(root)
        return np.asarray(root @ (left @ right).T)

    def autocovariances(self, lags: int) -> Stack:
        """Cov(y(t), y(t-k)) for k = 0 to `lags`; NaN for a variable with a unit root."""
        g, r = self.on_states, self.on_shocks
        found = [g @ self.state_covariance() @ g.T + r @ r.T]
        for _ in range(lags):
            found.append(g @ found[-1][self.states])
        result, undefined = np.array(found), self.nonstationary()
        result[:, undefined], result[:, :, undefined] = np.nan, np.nan
        return result

    def variances_by_shock(self, horizon: int | None) -> Matrix:
        """(variables, shocks): of the forecast error `horizon` periods ahead, or unconditional."""
        g, response = self.on_states, self.on_shocks
        variances = response**2
        if horizon is None:
            for k in range(variances.shape[1]):
                variances[:, k] += (g @ self.state_covariance(slice(k, k + 1)) * g).sum(axis=1)
            variances[self.nonstationary()] = np.nan
        for _ in range(1, horizon or 0):
            response = g @ response[self.states]
            variances += response**2
        return np.asarray(np.maximum(variances, 0.0))
