"""What the data say of a model's states and shocks, and by how much that can miss.

Every path is linear in its `Causes`. So is the error in its estimate: smooth the data that known
causes would give, and subtract (Durbin and Koopman 2002). Random causes then give draws of the
error. Each cause in turn, at one standard deviation, gives errors whose squares add up to its
exact variance.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsgesens.arrays import Indices, Matrix, Stack
from dsgesens.dsge.density import KalmanLikelihood
from dsgesens.dsge.measurement import Means
from dsgesens.dsge.solver.moments import propagate
from dsgesens.numerics.dual import lower_factor
from dsgesens.statespace.smoother import Smoother

_ROUNDING = 1e-12  # of a variable's unit
_AT_ONCE = 2**20  # numbers in a path of all the variables


class Causes(NamedTuple):
    """Of several paths at once."""

    initial: Matrix  # (paths, states)
    shocks: Stack  # (periods, paths, shocks); they may go on beyond the sample
    errors: Stack  # of measurement, (periods, paths, observables)


class SampleSmoother:
    """At the values of `density`, given the data of the first `known` periods; by default all."""

    def __init__(self, density: KalmanLikelihood, known: int | None = None) -> None:
        self._sample, self._regimes = density.sample, density.regimes
        tangents = density.tangents(density.solve(density.values), density.values, along=False)
        self.point, self._layout = tangents.point, density.whole_layout
        self._program, self._states = self.point.program, len(self._layout.columns)
        self._dynamics = self._layout.dynamics(tangents, density.sample, density.regimes)
        self._data = density.sample.values.copy()
        self._data[len(self._data) if known is None else known :] = np.nan
        with density.naming_singularity():
            self._smoother = Smoother(self._dynamics, self._data)

    @cached_property
    def expected(self) -> Causes:
        return self._smoothed((self._data - self._dynamics.means.value)[:, None])

    def count_of_causes(self, ahead: int) -> int:
        periods, shocks = len(self._data), len(self._program.definition.shocks)
        return self._states + self._data.size + (periods + ahead) * shocks

    def unit_causes(self, ahead: int) -> Iterator[Matrix]:
        """For `misses`, a few at a time: the rows of an identity matrix that can have an effect."""
        matters, n = np.ones(self.count_of_causes(ahead), bool), self._states
        matters[n : n + self._data.size] = np.tile(self._roots[2].any(axis=0), len(self._data))
        size = max(_AT_ONCE // ((len(self._data) + ahead) * len(self.point.policy)), 16)
        for places in np.array_split(np.flatnonzero(matters), 1 + matters.sum() // size):
            yield (places[:, None] == np.arange(len(matters))).astype(float)

    def misses(self, normals: Matrix | None) -> Causes:
        """The true causes less their estimates, for each row of `count_of_causes` standard normals.

        None stands for the levels of the unit roots that no data reveal.
        """
        (periods, m), n, k = self._data.shape, self._states, len(self._program.definition.shocks)
        if normals is None:
            unseen, initial = self._smoother.started.unseen, np.zeros((n + 1, n))  # never empty
            sizes = np.abs(unseen / self.point.units.variables[self._layout.rows[:n], None])
            initial[: unseen.shape[1]] = (unseen / sizes.max(axis=0, initial=0.0)).T
            return Causes(initial, np.zeros((periods, n + 1, k)), np.zeros((periods, n + 1, m)))
        first, errors, shocks = np.split(normals, [n, n + periods * m], axis=1)
        shocks = shocks.reshape(len(normals), -1, k).swapaxes(0, 1)
        errors = errors.reshape(len(normals), periods, m).swapaxes(0, 1)
        roots = self._roots
        true = Causes(first @ roots[0].T, shocks @ roots[1].T, errors @ roots[2].T)
        for t in np.flatnonzero(self._regimes.phases > 1):
            true.shocks[t] = shocks[t] @ lower_factor(self._shock_covariances[t]).T
        found = self._smoothed(self._observables(true))
        true.shocks[:periods] -= found.shocks
        return Causes(true.initial - found.initial, true.shocks, true.errors - found.errors)

    def paths(self, causes: Causes, rows: Indices, periods: int) -> Stack:
        """(periods, paths, rows) of these variables, less their `means`."""
        initial = np.ascontiguousarray(causes.initial[:, np.argsort(self._layout.columns)])
        return propagate(self.point, initial, causes.shocks, rows, periods)

    def missed_paths(self, misses: Causes, rows: Indices, periods: int) -> Stack:
        """Without the rounding that is left where the data reveal a variable."""
        found = self.paths(misses, rows, periods)
        return np.where(np.abs(found) < _ROUNDING * self.point.units.variables[rows], 0.0, found)

    def contributions(
        self, causes: Causes, rows: Indices, groups: Sequence[Sequence[int]]
    ) -> Stack:
        """(periods, paths x groups, rows): what each group of shocks adds to the variables."""
        periods, count, k = len(self._data), len(causes.initial), causes.shocks.shape[2]
        members = np.array([[shock in group for shock in range(k)] for group in groups])
        shocks = (causes.shocks[:periods, :, None] * members).reshape(periods, -1, k)
        alone = Causes(np.zeros((count * len(groups), self._states)), shocks, causes.errors)
        return self.paths(alone, rows, periods)

    def means(self, rows: Indices, periods: int) -> Matrix:
        """The steady state. An observable has its trend, and the mean that `prefilter` removed."""
        program, values = self._program, self.point.values
        levels = values[program.steady_state]
        if program.loglinear:
            levels = np.log(levels, out=np.zeros(len(levels)), where=levels > 0)
        found = np.tile(levels, (periods, 1))
        first = Means(program, self._sample).at(self.point)[0] + self._sample.removed
        found[:, program.observed] = first + np.outer(np.arange(periods), values[program.trends])
        return found[:, rows]

    def _observables(self, causes: Causes) -> Stack:
        return self.paths(causes, self._program.observed, len(self._data)) + causes.errors

    def _smoothed(self, observed: Stack) -> Causes:
        point, n = self.point, self._states
        loadings, found = point.policy[self._layout.rows, n:], None
        # A shock's variance multiplies the rounding in its pull. If it is huge, what the
        # observables then miss is smoothed in turn.
        for _ in range(4 if self._dynamics.wide else 1):
            rest = observed if found is None else observed - self._observables(found)
            initial, pulls = self._smoother(rest)
            errors = pulls[:, :, n:] @ point.values[self._program.measurement_covariance]
            step = Causes(initial, pulls @ loadings @ self._shock_covariances, errors)
            found = step if found is None else Causes(*map(np.add, found, step))
        assert found is not None
        return found

    @cached_property
    def _shock_covariances(self) -> Stack:
        return self._regimes.by_period(self.point)

    @cached_property
    def _roots(self) -> list[Matrix]:
        """Of the covariances of the initial state, the shocks and the measurement errors."""
        units = self.point.units.variables[self._layout.rows[: self._states], None]
        spread, directions = np.linalg.eigh(self._smoother.started.covariance / units / units.T)
        others = self._program.shock_covariance, self._program.measurement_covariance
        state = units * directions * np.sqrt(np.maximum(spread, 0.0))
        return [state, *(lower_factor(self.point.values[nodes]) for nodes in others)]


@dataclass(frozen=True)
class Smoothed:
    """Expected values given the whole sample, with a row for each period. Made by `Model.smooth`.

    Attributes
    ----------
    variables
        With the steady state, the trends and any removed means; in logs with `loglinear`.
    shocks
        In their own units.
    measurement_errors
        A column for each observable.
    """

    variables: pd.DataFrame
    shocks: pd.DataFrame
    measurement_errors: pd.DataFrame


def smooth_sample(density: KalmanLikelihood, index: pd.Index) -> Smoothed:
    smoother, definition = SampleSmoother(density), density.evaluator.program.definition
    causes, rows = smoother.expected, np.arange(len(definition.variables))
    path = smoother.paths(causes, rows, len(index))[:, 0] + smoother.means(rows, len(index))
    return Smoothed(
        pd.DataFrame(path, index, list(definition.variables)),
        pd.DataFrame(causes.shocks[:, 0], index, list(definition.shocks)),
        pd.DataFrame(causes.errors[:, 0], index, list(definition.observables)),
    )
