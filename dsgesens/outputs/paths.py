"""A DSGE model's usual results: responses, smoothed paths, forecasts and decompositions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_count
from dsgesens.arrays import Indices, Matrix, Stack, Vector
from dsgesens.dsge.model_pages import MEASUREMENT
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.of_model import OfModel
from dsgesens.dsge.quantities import chosen
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.moments import Implied, propagate
from dsgesens.dsge.solver.spectra import filtered_variances
from dsgesens.estimation.objective import Objective
from dsgesens.numerics.dual import lower_factor
from dsgesens.outputs.tables import INITIAL, MEAN, SUMMARY, UNCONDITIONAL
from dsgesens.readers.data.timeline import periods_after
from dsgesens.readers.dynare.definition import ModelDefinition
from dsgesens.sensitivity.quantities.functions import FURTHEST_FORECAST
from dsgesens.sensitivity.quantities.of_data import smoother_of
from dsgesens.sensitivity.quantities.quantity import Quantity

_RESPONSE_PERIODS, _FORECAST_PERIODS, _HORIZONS = 20, 8, (1, 4, 8, 40)


@dataclass(frozen=True, eq=False)
class UsualPaths(Quantity):
    """All that gets a band, in one vector: responses, then variables, then shocks."""

    definition: ModelDefinition
    variables: Sequence[str]
    impulses: Sequence[str]
    response_periods: int
    periods: pd.Index | None  # of the sample
    periods_ahead: int = 0

    @classmethod
    def of(cls, objective: OfModel, variables: Any, periods: Any, forecast: Any) -> UsualPaths:
        """What the user does not choose, the file's commands do."""
        definition, data = objective.base.definition, data_of(objective)
        asked, every = definition.reporting, list(definition.variables)
        usual = list(asked.variables or definition.observables or every)
        variances = _point(objective).values[objective.base.program().shock_covariance].diagonal()
        active = [name for name, size in zip(definition.shocks, variances, strict=True) if size > 0]
        periods = (asked.irf_periods or _RESPONSE_PERIODS) if periods is None else periods
        forecast = (asked.forecast_periods or _FORECAST_PERIODS) if forecast is None else forecast
        return cls(
            definition,
            list(dict.fromkeys(chosen(variables, usual, every, "variable"))),
            [name for name in asked.irf_shocks or active if name in active],
            check_count("periods", periods, 1, 10_000),
            None if data is None else data.index,
            check_count("forecast", forecast, 0, FURTHEST_FORECAST),
        )

    def at(self, objective: Objective) -> Vector:
        point = _point(objective)
        impulses = _orthogonal(point)[[*map(self.definition.shocks.index, self.impulses)]]
        found = [self._responses(point, impulses, self.response_periods).transpose(1, 2, 0)]
        if self.periods is not None:
            smoother, length = smoother_of(objective), len(self.periods) + self.periods_ahead
            path = smoother.paths(smoother.expected, self._rows, length)[:, 0]
            found += [
                (path + smoother.means(self._rows, length)).T,
                smoother.expected.shocks[:, 0].T,
            ]
        return np.concatenate([each.ravel() for each in found])

    def errors(self, objective: Objective, normals: Matrix | None) -> Matrix | None:
        if self.periods is None:
            return None
        smoother, length = smoother_of(objective), len(self.periods)
        misses = smoother.misses(normals)
        paths = smoother.missed_paths(misses, self._rows, length + self.periods_ahead)
        count = len(misses.initial)
        found = [
            each.transpose(1, 2, 0).reshape(count, -1) for each in (paths, misses.shocks[:length])
        ]
        return np.hstack([np.zeros((count, len(self._response_index))), *found])

    def decompositions(self, objective: Objective) -> Vector:
        """They get no band: the shares of variances, then the parts of the smoothed paths."""
        found = [self._variance_shares(_point(objective))]
        if self.periods is not None:
            smoother, length = smoother_of(objective), len(self.periods)
            causes, rows = smoother.expected, self._rows
            places = [[*map(self.definition.shocks.index, each)] for each in self._groups.values()]
            start = smoother.paths(causes._replace(shocks=causes.shocks[:0]), rows, length)
            means = smoother.means(rows, length)[:, None]
            parts = np.hstack([smoother.contributions(causes, rows, places), start, means])
            found.append(parts.transpose(2, 0, 1))
        return np.concatenate([each.ravel() for each in found])

    def tables(self, paths: pd.DataFrame, decompositions: Vector) -> dict[str, Any]:
        """The fields of `Tables`, from a row for each number of `at`."""
        found, shocks = dict[str, Any](), list(self.definition.shocks)
        index = _product(horizon=[*self._horizons, UNCONDITIONAL], variable=self.variables)
        shares, parts = np.split(decompositions, [len(index) * (len(shocks) + 1)])
        count = len(self._response_index)
        if count:
            found["irfs"] = paths[SUMMARY][:count].set_axis(self._response_index)
            table = pd.DataFrame(shares.reshape(len(index), -1), index, [*shocks, MEASUREMENT])
            has_errors = (table[MEASUREMENT] > 0).any()
            found["variance_decomposition"] = table if has_errors else table[shocks]
            found["filter"] = (filter := self.definition.reporting.filter) and str(filter)
        if self.periods is None:
            return found
        length, ahead = len(self.periods), self.periods_ahead
        periods = (
            self.periods
            if isinstance(self.periods, pd.PeriodIndex)
            else pd.RangeIndex(1, length + 1)
        )
        later = (
            periods_after(periods, ahead)
            if isinstance(periods, pd.PeriodIndex)
            else range(length + 1, length + ahead + 1)
        )
        places = count + np.arange(len(self.variables) * (length + ahead)).reshape(
            -1, length + ahead
        )
        index = _product(variable=self.variables, period=periods)
        found["smoothed"] = paths[SUMMARY].iloc[places[:, :length].ravel()].set_axis(index)
        columns = [*self._groups, INITIAL, MEAN]
        found["historical_decomposition"] = pd.DataFrame(
            parts.reshape(len(index), -1), index, columns
        )
        index = _product(shock=shocks, period=periods)
        found["shocks"] = paths[SUMMARY][count + places.size :].set_axis(index)
        if ahead:
            index = _product(variable=self.variables, period=later)
            found["forecasts"] = paths.iloc[places[:, length:].ravel()].set_axis(index)
        return found

    @cached_property
    def _rows(self) -> Indices:
        return np.array([self.definition.variables.index(name) for name in self.variables])

    @cached_property
    def _response_index(self) -> pd.MultiIndex:
        periods = range(self.response_periods)
        return _product(shock=self.impulses, variable=self.variables, period=periods)

    @property
    def _horizons(self) -> Sequence[int]:
        return self.definition.reporting.horizons or _HORIZONS

    @cached_property
    def _groups(self) -> Mapping[str, Sequence[str]]:
        """The file's groups of shocks if it uses any. Each other shock stands by itself."""
        asked = self.definition.reporting
        groups = dict(asked.shock_groups.get(asked.used_groups or "", {}))
        grouped = {name for members in groups.values() for name in members}
        alone = {name: (name,) for name in self.definition.shocks if name not in grouped}
        taken = {*alone, INITIAL, MEAN}
        return {f"{k} (group)" if k in taken else k: each for k, each in groups.items()} | alone

    def _responses(self, point: Point, impulses: Matrix, periods: int) -> Stack:
        """(periods, impulses, variables)."""
        at_rest = np.zeros((len(impulses), len(point.program.structure.states)))
        return propagate(point, at_rest, impulses[None], self._rows, periods)

    def _variance_shares(self, point: Point) -> Stack:
        """(horizons + 1, variables, shocks + 1). An observable has its measurement error."""
        program, rows, filter = point.program, self._rows, self.definition.reporting.filter
        impulses = _orthogonal(point)
        squares = np.square(self._responses(point, impulses, max(self._horizons))).cumsum(axis=0)
        parts = np.zeros((len(self._horizons) + 1, len(rows), len(impulses) + 1))
        parts[:-1, :, :-1] = squares[np.subtract(self._horizons, 1)].swapaxes(1, 2)
        noise = np.zeros(len(point.policy))
        noise[program.observed] = point.values[program.measurement_covariance].diagonal()
        parts[:, :, -1] = noise[rows]
        if filter is None:
            parts[-1, :, :-1] = (
                Implied.plain(point.for_unit_roots()).variances_by_shock(rows, None).value
            )
        else:
            parts[-1, :, :-1] = filtered_variances(point, rows, filter)[0]
            parts[-1, :, -1] *= filter.noise_share()
        total = parts.sum(axis=2, keepdims=True)
        total[total <= 1e-28 * point.units.variables[rows, None] ** 2] = np.nan
        return np.asarray(100 * np.maximum(parts, 0.0) / total)


def _orthogonal(point: Point) -> Matrix:
    """A row for each shock, with what it moves of the later ones, as in Dynare."""
    return lower_factor(point.values[point.program.shock_covariance]).T


def are_correlated(objective: OfModel) -> bool:
    return bool(np.triu(_orthogonal(_point(objective)), 1).any())


def data_of(objective: Objective) -> pd.DataFrame | None:
    """Those that can be smoothed."""
    return objective.data if isinstance(objective, DsgeLikelihood) else None


def _point(objective: Objective) -> Point:
    if data_of(objective) is not None:
        return smoother_of(objective).point
    assert isinstance(objective, OfModel)
    evaluator = objective.calibration.solving(is_loglinear(objective))
    return evaluator.solve(evaluator.nodes([]), np.zeros(0))


def is_loglinear(objective: OfModel) -> bool:
    """Then the paths are in logs, as in Dynare."""
    if isinstance(objective, DsgeLikelihood) and objective.data is not None:
        return objective.sample.options.loglinear
    return objective.base.definition.options.loglinear


def _product(**levels: Any) -> pd.MultiIndex:
    """Its levels keep their order, so that pandas takes it as sorted."""
    codes = np.indices([len(each) for each in levels.values()]).reshape(len(levels), -1)
    return pd.MultiIndex([*levels.values()], codes, names=list(levels))
