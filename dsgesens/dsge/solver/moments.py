"""What a first-order solution y(t) = G b(t-1) + R e(t) implies: paths and second moments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Indices, Mask, Matrix, Stack, Vector
from dsgesens.numerics.dual import Dual
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.products import multiply
from dsgesens.numerics.unit_roots import VISIBLE, stationary_covariance, unit_root_basis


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


def lower_factor(covariance: Matrix) -> Matrix:
    """Cholesky factor of a matrix that may be singular: a redundant column is zero."""
    factor, rest = np.zeros_like(covariance), covariance.copy()
    for k in range(len(covariance)):
        if rest[k, k] > 1e-13 * covariance[k, k] and covariance[k, k] > 0:
            factor[k:, k] = rest[k:, k] / np.sqrt(rest[k, k])
            rest -= np.outer(factor[:, k], factor[:, k])
    return factor


@dataclass(frozen=True)
class Process:
    on_states: Matrix  # G
    on_shocks: Matrix  # R times the lower factor of the shocks' covariance
    states: Indices
    unit_roots: Dual

    @classmethod
    def of(cls, policy: Matrix, states: Indices, shock_covariance: Matrix) -> Process:
        on_states = policy[:, : len(states)]
        on_shocks = policy[:, len(states) :] @ lower_factor(shock_covariance)
        return cls(on_states, on_shocks, states, unit_root_basis(Dual.plain(on_states[states])))

    def nonstationary(self) -> Mask:
        return np.asarray(np.linalg.norm(self.on_states @ self.unit_roots.value, axis=1) > VISIBLE)

    def state_covariance(self, shocks: slice = slice(None)) -> Matrix:
        """Of the stationary part of the states, as some of the shocks cause it."""
        impact = self.on_shocks[self.states, shocks]
        transition, noise = Dual.plain(self.on_states[self.states]), Dual.plain(impact @ impact.T)
        return stationary_covariance(transition, noise, self.unit_roots).value

    def state_root(self) -> Matrix:
        """The symmetric square root of `state_covariance`."""
        spread, directions = np.linalg.eigh(self.state_covariance())
        return np.asarray(directions * np.sqrt(np.maximum(spread, 0.0)) @ directions.T)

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
