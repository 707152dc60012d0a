"""A DSGE model's responses, moments and variance shares, with their exact derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_count, check_known, finite_number, name_list
from dsgesens.arrays import Indices, Mask, Matrix, Vector
from dsgesens.dsge.model import Model
from dsgesens.dsge.solver.derivatives import Tangents
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.moments import split_states, unless_constant
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.numerics.dual import Dual, stack
from dsgesens.numerics.stein import solve_lyapunov
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.numerics.unit_roots import Split

# The solution is y(t) = G b(t-1) + R e(t), and b(t) is its rows `states`. Each result is a `Dual`.


class Implied:
    def __init__(self, tangents: Tangents) -> None:
        self.tangents, self.program = tangents, tangents.point.program
        self.states = self.program.structure.states
        policy = Dual(tangents.point.policy, tangents.policy)
        self.on_states = policy[:, : len(self.states)]
        self.on_shocks = policy[:, len(self.states) :]
        self.shock_covariance = tangents.of(self.program.shock_covariance)

    @cached_property
    def _split(self) -> tuple[Split, Mask]:
        point = self.tangents.point
        return split_states(point, Dual(point.policy, self.tangents.policy))

    def typical(self) -> Implied:
        """A stand-in with the same units in which nothing cancels: a yardstick for rounding."""
        tangents, point = self.tangents, self.tangents.point
        policy = point.units.policy * (0.999 / max(len(self.states), 1))
        point = replace(point, policy=policy, sizes=None)
        plain = tangents.nodes[:, :0], tangents.policy[:0], tangents.finite[:0]
        return Implied(Tangents(point, *plain, tangents.corrected[:0]))

    def nonstationary(self, rows: Indices) -> Mask:
        return self._split[1][rows]

    def parameters(self) -> Dual:
        return self.tangents.of(self.program.parameters)

    def levels(self, rows: Indices) -> Dual:
        return self.tangents.of(self.program.steady_state[rows])

    def deviations(self, rows: Indices) -> Dual:
        variances = self._own_covariances(rows)[0]
        roots = np.sqrt(np.maximum(variances.value, 0.0))
        varies = ~np.isnan(unless_constant(self.tangents.point, variances.value, rows))
        return Dual(roots, variances.tangent / np.where(varies, 2 * roots, np.inf))

    def persistence(self, rows: Indices) -> Dual:
        """The first autocorrelation."""
        own = self._own_covariances(rows)
        variances = unless_constant(self.tangents.point, own.value[0], rows)
        ratios = own.value[1] / variances
        return Dual(ratios, (own.tangent[:, 1] - ratios * own.tangent[:, 0]) / variances)

    def _own_covariances(self, rows: Indices) -> Dual:
        """(2, rows): each variable's with itself, at lags 0 and 1. NaN with a unit root."""
        own = self._autocovariances(rows, 1)[:, range(len(rows)), range(len(rows))]
        return Dual(np.where(self.nonstationary(rows), np.nan, own.value), own.tangent)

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
        found = self._autocovariances(self.program.observed, lags)
        errors = self.tangents.of(self.program.measurement_covariance)
        found.value[0] += errors.value
        found.tangent[:, 0] += errors.tangent
        return found

    def _autocovariances(self, rows: Indices, lags: int) -> Dual:
        g, r, shocks = self.on_states[rows], self.on_shocks[rows], self.shock_covariance
        transition, impact = self.on_states[self.states], self.on_shocks[self.states]
        state = self._split[0].covariance(impact @ shocks @ impact.T)
        found = [g @ state @ g.T + r @ shocks @ r.T]
        cross = transition @ state @ g.T + impact @ shocks @ r.T  # of b(t) with y(t)
        for _ in range(lags):
            found.append(g @ cross)
            cross = transition @ cross
        return stack(found)

    def stationary_autocovariances(self, lags: int) -> Dual:
        definition = self.program.definition
        names = np.array(definition.observables)[self.nonstationary(self.program.observed)]
        if len(names):
            raise SolutionError(
                f"{definition.name}: {', '.join(names)} has a unit root, and so no moments to "
                "match. Observe its growth instead."
            )
        return self.autocovariances(lags)

    def variance_shares(self, rows: Indices, horizon: int | None) -> Dual:
        """(rows, shocks), in percent. NaN for a variable without a finite, positive variance."""
        response = self.on_shocks @ self.shock_covariance.lower_factor()
        paths = self._paths(response, rows, horizon or 1)
        parts = Dual((paths.value**2).sum(axis=0), 2 * (paths.value * paths.tangent).sum(axis=1))
        if horizon is None:
            parts = parts + self._through_states(rows, response[self.states])
        total = unless_constant(self.tangents.point, parts.value.sum(axis=1), rows)[:, None]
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
        split = self._split[0]
        g, transition, b = self.on_states[rows] @ split.rest, split.motion, split.to_rest @ impact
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


def responses(model: Model, names: Sequence[str], index: pd.MultiIndex, size: Any) -> ModelFunction:
    """`index` has a shock, a variable and a period for each number."""
    return ModelFunction(model, names, _responses(model, index, size), index)


def _responses(model: Model, index: pd.MultiIndex, size: Any) -> Responses:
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
        return _responses(model, index, options.get("size")), index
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
