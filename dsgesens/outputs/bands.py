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

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.dsge.of_model import OfModel
from dsgesens.estimation.objective import Objective, Show
from dsgesens.measures.curvature import mapped, mapped_deviations
from dsgesens.sensitivity.quantities.of_data import smoother_of
from dsgesens.sensitivity.quantities.partials import differentiate, shaped
from dsgesens.sensitivity.quantities.quantity import Quantity

_LEAST_SAMPLES = 10_000  # of the states, if memory allows: a short chain takes several a draw
_AT_ONCE = 2**21  # numbers
_MOST_NOISE, _ROUNDING = 0.2, 1e-5  # of an sd, and of a typical value
_Other = Callable[[Objective], Vector]


def _nothing(objective: Objective) -> Vector:
    return np.zeros(0)


def _unless_noise(sd: Vector, noise: Vector) -> tuple[Vector, list[str]]:
    if not (is_noise := noise > _MOST_NOISE * sd).any():
        return sd, []
    note = (
        f"{is_noise.sum():,} of {len(sd):,} numbers have no band, as noise hides their derivatives "
        "in the parameters. Bands from draws need none, unless you give sd."
    )
    return np.where(is_noise, np.nan, sd), [note]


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

    def _slopes(self, quantity: Quantity, spreads: pd.Series) -> tuple[pd.DataFrame, Vector]:
        """In parameters with these sds, and the sd that the noise of differences would add."""
        parameters = self.objective.parameters
        start = {name: parameters.values[name] for name in spreads.index}
        # A model is smooth. A search for the step could take its rounding for a simulator's jumps.
        shares = (0.01 * spreads / pd.Series(start).abs()).fillna(1e-4).clip(1e-6, 1e-3)
        step = shares if isinstance(self.objective, OfModel) else None
        found = differentiate(quantity, self.objective, start, parameters.box(start), step)
        assert found.noise is not None
        noise = np.linalg.norm(found.noise * spreads.where(np.isfinite(spreads), 0.0), axis=1)
        return found.gradient, np.where(noise > _ROUNDING * found.values.abs().mean(), noise, 0.0)

    @property
    def calibration_spreads(self) -> pd.Series:
        """The sd that the calibration gives each parameter; NaN without a sensitivity."""
        return (self.calibration**2).sum(axis=1, skipna=False) ** 0.5

    def _moves(self, slopes: pd.DataFrame) -> Matrix:
        """(numbers, causes), to first order."""
        return mapped(slopes[self.calibration.index].to_numpy(), self.calibration.to_numpy())

    def _unseen(self, quantity: Quantity) -> Indices | None:
        """The numbers that move with the level of a unit root that the data do not reveal.

        It is None if the parameters alone settle the quantity.
        """
        errors = quantity.errors(self.objective, None)
        return None if errors is None else np.flatnonzero(np.abs(errors).max(axis=0) > 0)


@dataclass(frozen=True)
class AtPoint(Bands):
    """Normal bands. They are exact for the states, and to first order for the parameters."""

    covariance: pd.DataFrame  # of the estimates that are not on a bound

    def summary(
        self, quantity: Quantity, probabilities: Vector, other: _Other = _nothing
    ) -> Summary:
        found, value, _ = shaped(quantity, self.objective)
        variance = np.zeros(len(value))
        noise: Vector = np.zeros(len(value))
        if (unseen := self._unseen(quantity)) is not None:
            for normals in smoother_of(self.objective).unit_causes(quantity.periods_ahead):
                errors = quantity.errors(self.objective, normals)
                assert errors is not None
                variance += np.einsum("ij,ij->j", errors, errors)
            variance[unseen] = np.inf
        own = pd.Series(np.diag(self.covariance), self.covariance.index, float)
        if len(spreads := own.add(self.calibration_spreads**2, fill_value=0.0) ** 0.5):
            slopes, noise = self._slopes(quantity, spreads)
            by_estimates = slopes[self.covariance.index].to_numpy()
            variance += mapped_deviations(by_estimates, self.covariance.to_numpy()) ** 2
            variance += np.square(self._moves(slopes)).sum(axis=1)
        sd, notes = _unless_noise(np.sqrt(variance) + 0 * value, noise)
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
        noise: Vector = np.zeros(len(centre))
        if len(self.calibration):
            slopes, noise = self._slopes(quantity, self.calibration_spreads)
            moves = self._moves(slopes)
        count, random = len(self.draws), np.random.default_rng(self.seed)
        reads_data = (unseen := self._unseen(quantity)) is not None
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
        sd, notes = _unless_noise(np.sqrt(between + missed + np.square(moves).sum(axis=1)), noise)
        quantiles = np.empty((len(probabilities), len(centre)))
        for part in np.array_split(np.arange(len(centre)), 1 + samples.size // _AT_ONCE):
            pooled = samples[part].reshape(len(part), count * each) + moves[part] @ normals
            quantiles[:, part] = np.quantile(pooled, probabilities, axis=1) + centre[part]
        quantiles[:, np.isnan(sd)] = np.nan
        if unseen is not None:
            sd[unseen] = np.inf
            quantiles[:, unseen] = np.copysign(np.inf, probabilities - 0.5)[:, None]
        return Summary(found.index, centre + mean, sd, quantiles, average, notes)

    def _objectives(self) -> Iterator[Objective]:
        names = list(self.draws.columns)
        for k, draw in enumerate(self.draws.to_numpy().tolist()):
            self.show(f"draw {k + 1:,} of {len(self.draws):,}")
            yield self.objective.at(dict(zip(names, draw, strict=True)))
