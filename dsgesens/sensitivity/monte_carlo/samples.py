"""Samples of a DSGE model's observables, as its likelihood sees them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsgesens.arrays import Matrix
from dsgesens.dsge.measurement import Means
from dsgesens.dsge.sample import Sample, demeaned
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.simulation import Simulator


class Sampler:
    """Each sample has the length, missing values, logs, trends and demeaning of `pattern`."""

    def __init__(self, point: Point, pattern: Sample) -> None:
        self._simulate, self._pattern = Simulator(point), replace(pattern, hypothetical=False)
        self._observed, self.means = point.program.observed, Means(point.program, pattern).at(point)

    def __call__(self, seed: int) -> Sample:
        path, errors = self._simulate(len(self.means), seed)
        values: Matrix = np.ascontiguousarray(path[:, self._observed] + self.means + errors)
        missing = np.isnan(self._pattern.values)
        values[missing] = np.nan
        if self._pattern.options.prefilter:
            values = demeaned(values)
        return replace(self._pattern, values=values)
