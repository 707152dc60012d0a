"""What a first-order solution y(t) = G b(t-1) + R e(t) implies: paths and second moments.

b(t) is the rows `states` of y(t).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from dsgesens.arrays import Indices, Mask, Matrix, Stack, Vector
from dsgesens.dsge.solver.derivatives import Tangents
from dsgesens.dsge.solver.first_order import Point
from dsgesens.errors import SolutionError
from dsgesens.numerics.dual import Dual, stack
from dsgesens.numerics.stein import solve_lyapunov
from dsgesens.numerics.unit_roots import Split
from dsgesens.statespace.smoother import accumulate

_CANCELLED = 4e-15  # of a variance's terms: what is left of them below this is rounding


def propagate(point: Point, initial: Matrix, shocks: Stack, rows: Indices, periods: int) -> Stack:
    """(periods, paths, rows) from the steady state."""
    policy, n = (
        point.policy[np.concatenate([point.program.structure.states, rows])],
        initial.shape[1],
    )
    path = np.zeros((periods, len(initial), len(policy)))
    path[: len(shocks)] = shocks[:periods] @ policy[:, n:].T
    accumulate(np.ascontiguousarray(policy[:, :n]), initial, path)
    return path[:, :, n:]


class Implied:
    """Responses, moments and variance shares. Each is a `Dual`, with its exact derivatives."""

    def __init__(self, tangents: Tangents) -> None:
        self.tangents, self.program = tangents, tangents.point.program
        self.states = self.program.structure.states
        policy = Dual(tangents.point.policy, tangents.policy)
        self.on_states = policy[:, : len(self.states)]
        self.on_shocks = policy[:, len(self.states) :]
        self.shock_covariance = tangents.of(self.program.shock_covariance)

    @classmethod
    def plain(cls, point: Point) -> Implied:
        """Without derivatives. `point` is `for_unit_roots`."""
        nodes, none = np.empty((len(point.values), 0)), np.empty(0, np.bool_)
        return cls(Tangents(point, nodes, Dual.plain(point.policy).tangent, none, none))

    @cached_property
    def _split(self) -> tuple[Split, Mask]:
        """The states' unit roots, and which variables have one."""
        known, g = self.tangents.point.sizes, self.on_states
        sizes = np.abs(g.value) if known is None else known[:, : len(self.states)]
        split = Split.of(g[self.states], None if known is None else sizes[self.states])
        return split, np.asarray(split.basis.through(g, sizes).firm.any(axis=1))

    def _unless_constant(self, variances: Vector, rows: Indices) -> Vector:
        """NaN for a variance that is only rounding, so that ratios to it are NaN too."""
        units = self.tangents.point.units.variables[rows]
        return np.where(variances > 1e-28 * units**2, variances, np.nan)

    def typical(self) -> Implied:
        """A stand-in with the same units in which nothing cancels: a yardstick for rounding."""
        point = self.tangents.point
        policy = point.units.policy * (0.999 / max(len(self.states), 1))
        return Implied.plain(replace(point, policy=policy, sizes=None))

    def nonstationary(self, rows: Indices) -> Mask:
        return self._split[1][rows]

    def parameters(self) -> Dual:
        return self.tangents.of(self.program.parameters)

    def levels(self, rows: Indices) -> Dual:
        return self.tangents.of(self.program.steady_state[rows])

    def deviations(self, rows: Indices) -> Dual:
        variances = self.own_covariances(rows, 0)[0]
        roots = np.sqrt(np.maximum(variances.value, 0.0))
        varies = ~np.isnan(self._unless_constant(variances.value, rows))
        return Dual(roots, variances.tangent / np.where(varies, 2 * roots, np.inf))

    def persistence(self, rows: Indices) -> Dual:
        """The first autocorrelation."""
        own = self.own_covariances(rows, 1)
        variances = self._unless_constant(own.value[0], rows)
        ratios = own.value[1] / variances
        return Dual(ratios, (own.tangent[:, 1] - ratios * own.tangent[:, 0]) / variances)

    def correlation(self, pair: Indices) -> Dual:
        """Of two variables, as a vector of one. NaN with a unit root."""
        matrix = next(self.covariances(pair, 0))
        variances = self._unless_constant(np.diag(matrix.value), pair)
        size = np.sqrt(np.where(self.nonstationary(pair), np.nan, variances).prod())
        growth = (matrix.tangent.diagonal(axis1=1, axis2=2) / variances).sum(axis=1, keepdims=True)
        ratio = matrix.value[0, 1:] / size
        return Dual(ratio, matrix.tangent[:, 0, 1:] / size - ratio * growth / 2)

    def own_covariances(self, rows: Indices, lags: int) -> Dual:
        """(lags + 1, rows): each variable's with its own past. NaN with a unit root."""
        diagonal = np.diag_indices(len(rows))
        own = stack([each[diagonal] for each in self.covariances(rows, lags)])
        g, state = np.abs(self.on_states.value[rows]), np.abs(self.state_covariance.value)
        varies = own.value[0] >= _CANCELLED * (g @ state * g).sum(axis=1)
        values = np.where(self.nonstationary(rows), np.nan, own.value * varies)
        return Dual(values + 0.0, own.tangent * varies)

    def responses(self, rows: Indices, periods: int, size: float | None) -> Dual:
        """(periods, rows, shocks), each shock alone and by default of one standard deviation."""
        variances = self.shock_covariance
        sizes = variances.constant((size or 0.0) * np.eye(len(variances.value)))
        if size is None:
            deviations = np.diag(np.sqrt(np.diag(variances.value)))
            halves = np.divide(0.5, deviations, np.zeros_like(deviations), where=deviations > 0)
            sizes = Dual(deviations, variances.tangent * halves)
        return stack([*self._paths(self.on_shocks @ sizes, rows, periods)])

    def _paths(self, response: Dual, rows: Indices, periods: int) -> Iterator[Dual]:
        yield response[rows]
        state = response[self.states]
        to_rows, transition = self.on_states[rows], self.on_states[self.states]
        for _ in range(1, periods):
            yield to_rows @ state
            state = transition @ state

    def autocovariances(self, lags: int) -> Dual:
        """(lags + 1, observables, observables): Cov(y(t), y(t-k)), with measurement errors."""
        found = stack([*self.covariances(self.program.observed, lags)])
        errors = self.tangents.of(self.program.measurement_covariance)
        found.value[0] += errors.value
        found.tangent[:, 0] += errors.tangent
        return found

    @cached_property
    def state_covariance(self) -> Dual:
        """Of the stationary part of the states."""
        impact = self.on_shocks[self.states]
        return self._split[0].covariance(impact @ self.shock_covariance @ impact.T)

    def covariances(self, rows: Indices, lags: int) -> Iterator[Dual]:
        """Cov(y(t), y(t-k)) for k = 0 to `lags`, without what unit roots add."""
        g, r, shocks = self.on_states[rows], self.on_shocks[rows], self.shock_covariance
        transition, impact = self.on_states[self.states], self.on_shocks[self.states]
        state = self.state_covariance
        yield g @ state @ g.T + r @ shocks @ r.T
        cross = transition @ state @ g.T + impact @ shocks @ r.T  # of b(t) with y(t)
        for _ in range(lags):
            yield g @ cross
            cross = transition @ cross

    def stationary_autocovariances(self, lags: int) -> Dual:
        definition = self.program.definition
        names = np.array(definition.observables)[self.nonstationary(self.program.observed)]
        if len(names):
            raise SolutionError(
                f"{definition.name}: {', '.join(names)} has a unit root, and so no moments to "
                "match. Observe its growth instead."
            )
        return self.autocovariances(lags)

    def variances_by_shock(self, rows: Indices, horizon: int | None) -> Dual:
        """(rows, shocks). NaN for a variable without a finite variance."""
        response = self.on_shocks @ self.shock_covariance.lower_factor()
        paths = self._paths(response, rows, horizon or 1)
        parts = reduce(Dual.__add__, (Dual(p.value**2, 2 * p.value * p.tangent) for p in paths))
        if horizon is None:
            parts = parts + self._through_states(rows, response[self.states])
            parts.value[self.nonstationary(rows)] = np.nan
        return parts

    def variance_shares(self, rows: Indices, horizon: int | None) -> Dual:
        """(rows, shocks), in percent. NaN for a variable without a finite, positive variance."""
        parts = self.variances_by_shock(rows, horizon)
        total = self._unless_constant(parts.value.sum(axis=1), rows)[:, None]
        shares = parts.value / total
        change = parts.tangent - shares * parts.tangent.sum(axis=2, keepdims=True)
        return Dual(100 * shares, 100 * change / total)

    def _through_states(self, rows: Indices, impact: Dual) -> Dual:
        """g P g' for each row g and each shock, where P = T P T' + b b' for its impact b.

        With Y = T'Y T + g'g, its change is 2 (dg P g' + <dT, Y T P> + b'Y db). So no Lyapunov
        equation is solved for a parameter: only one for each shock and one for each row.
        """
        split = self._split[0]
        g, transition, b = self.on_states[rows] @ split.rest, split.motion, split.to_rest @ impact
        by_shock = np.ascontiguousarray(np.einsum("ik,jk->kij", b.value, b.value))
        solve_lyapunov(transition.value.copy(), by_shock)
        value = np.einsum("kir,ri->rk", by_shock @ g.value.T, g.value)
        sizes = np.einsum("kir,ri->rk", np.abs(by_shock) @ np.abs(g.value.T), np.abs(g.value))
        value[value < _CANCELLED * sizes] = 0.0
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
