"""A quantity's value and its band: at one point, or over draws.

Three things are unknown, and independent: the states and future shocks given the parameters, the
estimated parameters, and the calibration.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.estimation.objective import Objective, Show
from dsgesens.measures.curvature import mapped, mapped_deviations
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.quantities.of_data import smoother_of
from dsgesens.sensitivity.quantities.partials import differentiate, shaped
from dsgesens.sensitivity.quantities.quantity import Quantity

_LEAST_SAMPLES = 10_000  # of the states, if memory allows: a short chain takes several a draw
_AT_ONCE = 2**21  # numbers
_Other = Callable[[Objective], Vector]


def _nothing(objective: Objective) -> Vector:
    return np.zeros(0)


class Summary(NamedTuple):
    index: pd.Index
    value: Vector
    sd: Vector
    quantiles: Matrix  # (probabilities, numbers)
    average: Vector  # of what gets no band
    warnings: Sequence[str]


@dataclass(frozen=True)
class Bands(ABC):
    objective: Objective
    # (parameters, causes): how all move with each calibrated value's error, at one sd
    calibration: pd.DataFrame

    @abstractmethod
    def summary(
        self, quantity: Quantity, probabilities: Vector, other: _Other = _nothing
    ) -> Summary:
        """`other` gives numbers that are only averaged, in the same pass over any draws."""

    def _slopes(self, quantity: Quantity, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
        parameters = self.objective.parameters
        start = {name: parameters.values[name] for name in dict.fromkeys(names)}
        found = differentiate(quantity, self.objective, start, parameters.box(start))
        if not found.doubtful:
            return found.gradient, []
        doubt = f"The results are not smooth in {listed(found.doubtful)}, so the bands are rough."
        return found.gradient, [doubt]

    def _moves(self, slopes: pd.DataFrame) -> Matrix:
        """(numbers, causes), to first order."""
        return mapped(slopes[self.calibration.index].to_numpy(), self.calibration.to_numpy())

    def _is_unseen(self, quantity: Quantity, count: int) -> Mask:
        """Which numbers move with the level of a unit root that the data do not reveal."""
        errors = quantity.errors(self.objective, None)
        return np.zeros(count, bool) if errors is None else np.abs(errors).max(axis=0) > 0


@dataclass(frozen=True)
class AtPoint(Bands):
    """Normal bands. They are exact for the states, and to first order for the parameters."""

    covariance: pd.DataFrame  # of the estimates that are not on a bound

    def summary(
        self, quantity: Quantity, probabilities: Vector, other: _Other = _nothing
    ) -> Summary:
        found, value, _ = shaped(quantity, self.objective)
        variance, notes = np.zeros(len(value)), list[str]()
        if quantity.errors(self.objective, None) is not None:
            for normals in smoother_of(self.objective).unit_causes(quantity.periods_ahead):
                errors = quantity.errors(self.objective, normals)
                assert errors is not None
                variance += np.einsum("ij,ij->j", errors, errors)
        variance[self._is_unseen(quantity, len(value))] = np.inf
        if names := [*self.covariance.index, *self.calibration.index]:
            slopes, notes = self._slopes(quantity, names)
            by_estimates = slopes[self.covariance.index].to_numpy()
            variance += mapped_deviations(by_estimates, self.covariance.to_numpy()) ** 2
            variance += np.square(self._moves(slopes)).sum(axis=1)
        sd = np.sqrt(variance) + 0 * value
        quantiles = value + special.ndtri(probabilities)[:, None] * sd
        return Summary(found.index, value, sd, quantiles, other(self.objective), notes)


@dataclass(frozen=True)
class OverDraws(Bands):
    """The posterior's mean, sd and quantiles. The states are drawn with the parameters."""

    draws: pd.DataFrame
    seed: int
    show: Show

    def summary(
        self, quantity: Quantity, probabilities: Vector, other: _Other = _nothing
    ) -> Summary:
        found, centre, _ = shaped(quantity, self.objective)
        moves: Matrix = np.zeros((len(centre), 0))
        notes: list[str] = []
        if len(self.calibration):
            slopes, notes = self._slopes(quantity, list(self.calibration.index))
            moves = self._moves(slopes)
        count, random = len(self.draws), np.random.default_rng(self.seed)
        reads_data = quantity.errors(self.objective, None) is not None
        each = min(_LEAST_SAMPLES, _AT_ONCE // len(centre)) // count if reads_data else 1
        each = max(each, 1)
        # Deviations from the mode's values, which single precision holds well enough for quantiles
        samples = np.empty((len(centre), count, each), np.float32)
        mean, squares, missed = np.zeros((3, len(centre)))
        average = np.zeros_like(other(self.objective))
        for k, there in enumerate(self._objectives()):
            average += other(there) / count
            sample = deviation = found.numbers(there) - centre
            mean, squares = mean + deviation / count, squares + deviation**2
            if reads_data:
                size = smoother_of(there).count_of_causes(quantity.periods_ahead)
                errors = quantity.errors(there, random.standard_normal((each, size)))
                assert errors is not None
                sample, missed = deviation + errors, missed + np.square(errors).mean(axis=0) / count
            samples[:, k] = np.atleast_2d(sample).T
        # Drawn apart, so that `sd` changes nothing else.
        normals = random.standard_normal((moves.shape[1], count * each))
        between = np.maximum(squares - count * mean**2, 0.0) / (count - 1)
        sd = np.sqrt(between + missed + np.square(moves).sum(axis=1))
        quantiles = np.empty((len(probabilities), len(centre)))
        for part in np.array_split(np.arange(len(centre)), 1 + samples.size // _AT_ONCE):
            pooled = samples[part].reshape(len(part), count * each) + moves[part] @ normals
            quantiles[:, part] = np.quantile(pooled, probabilities, axis=1) + centre[part]
        unseen = self._is_unseen(quantity, len(centre))
        sd[unseen], quantiles[:, unseen] = np.inf, np.copysign(np.inf, probabilities - 0.5)[:, None]
        return Summary(found.index, centre + mean, sd, quantiles, average, notes)

    def _objectives(self) -> Iterator[Objective]:
        names = list(self.draws.columns)
        for k, draw in enumerate(self.draws.to_numpy().tolist()):
            self.show(f"draw {k + 1:,} of {len(self.draws):,}")
            yield self.objective.at(dict(zip(names, draw, strict=True)))
