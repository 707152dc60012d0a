"""Impulse responses, autocovariances and variance shares of a solution, with exact derivatives.

The solution is y(t) = G b(t-1) + R e(t), and b(t) is its rows `states`. Each result is a `Dual`.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dsgesens.arrays import Indices, Mask
from dsgesens.numerics.dual import Dual, stack
from dsgesens.numerics.stein import solve_lyapunov
from dsgesens.numerics.unit_roots import VISIBLE, stationary_covariance, unit_root_basis
from dsgesens.solver.derivatives import Tangents
from dsgesens.solver.moments import lower_factor


class Implied:
    def __init__(self, tangents: Tangents) -> None:
        self.tangents, self.program = tangents, tangents.point.program
        self.states = self.program.structure.states
        policy = Dual(tangents.point.policy, tangents.policy)
        self.on_states = policy[:, : len(self.states)]
        self.on_shocks = policy[:, len(self.states) :]
        self.shock_covariance = tangents.of(self.program.shock_covariance)

    @cached_property
    def unit_roots(self) -> Dual:
        return unit_root_basis(self.on_states[self.states])

    def nonstationary(self, rows: Indices) -> Mask:
        loadings = self.on_states.value[rows] @ self.unit_roots.value
        return np.asarray(np.linalg.norm(loadings, axis=1) > VISIBLE)

    def responses(self, rows: Indices, periods: int, size: float | None) -> Dual:
        """(periods, rows, shocks), each shock alone and by default of one standard deviation."""
        variances = self.shock_covariance
        sizes = variances.constant((size or 0.0) * np.eye(len(variances.value)))
        if size is None:
            deviations = np.diag(np.sqrt(np.diag(variances.value)))
            halves = np.divide(0.5, deviations, np.zeros_like(deviations), where=deviations > 0)
            sizes = Dual(deviations, variances.tangent * halves)
        return self._paths(self.on_shocks @ sizes, rows, periods)

    def _paths(self, response: Dual, rows: Indices, periods: int) -> Dual:
        seen, state = [response[rows]], response[self.states]
        to_rows, transition = self.on_states[rows], self.on_states[self.states]
        for _ in range(1, periods):
            seen.append(to_rows @ state)
            state = transition @ state
        return stack(seen)

    def autocovariances(self, lags: int) -> Dual:
        """(lags + 1, observables, observables): Cov(y(t), y(t-k)), with measurement errors."""
        rows, shocks = self.program.observed, self.shock_covariance
        g, r = self.on_states[rows], self.on_shocks[rows]
        transition, impact = self.on_states[self.states], self.on_shocks[self.states]
        state = stationary_covariance(transition, impact @ shocks @ impact.T, self.unit_roots)
        errors = self.tangents.of(self.program.measurement_covariance)
        found = [g @ state @ g.T + r @ shocks @ r.T + errors]
        cross = transition @ state @ g.T + impact @ shocks @ r.T  # of b(t) with y(t)
        for _ in range(lags):
            found.append(g @ cross)
            cross = transition @ cross
        return stack(found)

    def variance_shares(self, rows: Indices, horizon: int | None) -> Dual:
        """(rows, shocks), in percent. NaN for a variable without a finite, positive variance."""
        response = self.on_shocks @ _lower_factor(self.shock_covariance)
        paths = self._paths(response, rows, horizon or 1)
        parts = Dual((paths.value**2).sum(axis=0), 2 * (paths.value * paths.tangent).sum(axis=1))
        if horizon is None:
            parts = parts + self._through_states(rows, response[self.states])
        total = parts.value.sum(axis=1, keepdims=True)
        total[total <= 1e-28 * np.max(np.sum(response.value**2, axis=1))] = np.nan
        if horizon is None:
            total[self.nonstationary(rows)] = np.nan
        shares = parts.value / total
        change = parts.tangent - shares * parts.tangent.sum(axis=2, keepdims=True)
        return Dual(100 * shares, 100 * change / total)

    def _through_states(self, rows: Indices, impact: Dual) -> Dual:
        """g P g' for each row g and each shock, where P = T P T' + b b' for its impact b.

        With Y = T'Y T + g'g, its change is 2 (dg P g' + <dT, Y T P> + b'Y db). So no Lyapunov
        equation is solved for a parameter: only one for each shock and one for each row.
        """
        basis, g = self.unit_roots, self.on_states[rows]
        projection = basis.constant(np.eye(len(basis.value))) - basis @ basis.T
        transition, b = projection @ self.on_states[self.states], projection @ impact
        by_shock = np.ascontiguousarray(np.einsum("ik,jk->kij", b.value, b.value))
        solve_lyapunov(transition.value.copy(), by_shock)
        value = np.einsum("kir,ri->rk", by_shock @ g.value.T, g.value)
        tangent = np.zeros((len(g.tangent), *value.shape))
        if len(tangent):
            by_row = np.ascontiguousarray(np.einsum("ri,rj->rij", g.value, g.value))
            solve_lyapunov(transition.value.T.copy(), by_row)
            for r, weight in enumerate(by_row):
                turned = weight @ transition.value @ by_shock
                tangent[:, r] = g.tangent[:, r] @ (by_shock @ g.value[r]).T
                tangent[:, r] += np.tensordot(transition.tangent, turned, ((1, 2), (1, 2)))
                tangent[:, r] += (b.tangent * (weight @ b.value)).sum(axis=1)
        return Dual(value, 2 * tangent)


def _lower_factor(covariance: Dual) -> Dual:
    """The change in Cholesky's factor follows its columns, one at a time."""
    factor, rest = lower_factor(covariance.value), covariance.tangent.copy()
    tangent = np.zeros_like(rest)
    for k in np.flatnonzero(np.diag(factor)):
        column = factor[:, k]
        change = (rest[:, :, k] - rest[:, k, k, None] * column / (2 * column[k])) / column[k]
        tangent[:, :, k] = change
        rest -= change[:, :, None] * column + column[:, None] * change[:, None, :]
    return Dual(factor, tangent)
