"""Samples of a DSGE model's observables, as its likelihood sees them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsgesens.estimation.measurement import Means
from dsgesens.estimation.sample import Sample
from dsgesens.solver.first_order import Point
from dsgesens.solver.moments import Process, lower_factor, propagate


class Sampler:
    """Draws what `Solution.simulate` draws from the same seed, without its set-up and labels.

    Each sample has the length, missing values, logs, trends and demeaning of `pattern`.
    """

    def __init__(self, point: Point, pattern: Sample) -> None:
        program, self._pattern = point.program, replace(pattern, hypothetical=False)
        self._policy, self._states = point.policy, program.structure.states
        self._observed, self.means = program.observed, Means(program, pattern).at(point)
        shocks = point.values[program.shock_covariance]
        process = Process.of(point.policy, self._states, shocks)
        spread, directions = np.linalg.eigh(process.state_covariance())
        self._factors = (
            directions * np.sqrt(np.maximum(spread, 0.0)) @ directions.T,
            lower_factor(shocks),
            lower_factor(point.values[program.measurement_covariance]),
        )

    def __call__(self, seed: int) -> Sample:
        random, periods = np.random.default_rng(seed), len(self.means)
        initial, shocks, errors = (
            random.standard_normal((count, len(factor))) @ factor.T
            for factor, count in zip(self._factors, (1, periods, periods), strict=True)
        )
        path = propagate(self._policy, self._states, initial[0], shocks)
        values = np.ascontiguousarray(path[:, self._observed] + self.means + errors)
        missing = np.isnan(self._pattern.values)
        values[missing] = np.nan
        if self._pattern.options.prefilter:
            values -= np.nansum(values, axis=0) / np.maximum((~missing).sum(axis=0), 1)
        return replace(self._pattern, values=values)
