"""`endogenous_prior`: that of Christiano, Trabandt and Walentin (2011), as Dynare has it.

The observables' variances in T periods are taken as normal around the model's, with covariance
S / T. S is the Newey-West covariance of the squared deviations, with two lags. Deviations are from
the model's trends and then from their own mean, so the data's side depends on the trends' slopes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Matrix, Stack, Vector
from dsgesens.dsge.sample import Sample
from dsgesens.errors import DataError, ModelError, SolutionError, way_on
from dsgesens.measures.curvature import inverse_if_definite
from dsgesens.numerics.dual import Dual
from dsgesens.readers.dynare.definition import ModelDefinition
from dsgesens.statespace.start import Started
from dsgesens.statespace.system import FIRST, REGULAR

_FEWEST_PERIODS = 12  # Dynare's limit
_LAG_WEIGHTS = {1: 2 / 3, 2: 1 / 3}
_WAY_ON = way_on("endogenous_prior")


@dataclass(frozen=True)
class _Moments:
    slopes: Vector  # of the trends
    deviations: Matrix
    variances: Vector
    weighted: Matrix  # K h, where S = h' K h and h has the squares less their means
    precision: Matrix  # inv(S)
    constant: float


class EndogenousPrior:
    """It takes the periods after the last gap in `whole`, less whatever `sample` leaves out."""

    def __init__(self, definition: ModelDefinition, sample: Sample, whole: Sample) -> None:
        self._name, self._hypothetical = definition.name, whole.hypothetical
        if sample.options.lik_init != 1:
            raise ModelError(
                f"{self._name}: endogenous_prior needs the stationary start, as in Dynare, so it "
                f"cannot go with lik_init={sample.options.lik_init} or diffuse_filter.\n{_WAY_ON}"
            )
        since = np.flatnonzero(np.isnan(whole.values).any(axis=1)).max(initial=-1) + 1
        if (count := len(whole.values) - since) < _FEWEST_PERIODS:
            raise DataError(
                f"{self._name}: endogenous_prior takes its variances from the periods after the "
                f"last missing value. It needs {_FEWEST_PERIODS}, and there are {count}. End the "
                f"sample earlier if its last periods have gaps.\n{_WAY_ON}"
            )
        self._series = np.flatnonzero(~np.isnan(sample.values).all(axis=0))
        values, times = (each[since:, self._series] for each in (sample.values, sample.times))
        self._rows = np.flatnonzero(~np.isnan(values).any(axis=1))
        self._values, self._times = values[self._rows], times[self._rows]
        self._last: _Moments | None = None
        if len(self._rows) <= len(self._series):
            raise self._singular()

    def expansion(self, variances: Vector, slopes: Vector) -> tuple[float, Vector, Vector]:
        """The log-density, and its gradient in the model's variances and in its trends' slopes."""
        data, periods = self._moments(slopes[self._series]), len(self._rows)
        gap = data.variances - variances[self._series]
        pull = data.precision @ gap
        on_squares = data.weighted @ (periods * np.outer(pull, pull) - data.precision)
        on_deviations = 2 * data.deviations * (_centred(on_squares) - pull)
        on_variances, on_slopes = np.zeros((2, len(variances)))
        on_variances[self._series] = periods * pull
        on_slopes[self._series] = -(on_deviations * _centred(self._times)).sum(axis=0)
        return data.constant - 0.5 * periods * float(gap @ pull), on_variances, on_slopes

    def with_score(self, started: Started, slopes: Dual) -> tuple[float, Vector]:
        """The log-density and its gradient, by forward mode."""
        variances = self._variances(started)
        value, on_variances, on_slopes = self.expansion(variances.value, slopes.value)
        return value, variances.tangent @ on_variances + slopes.tangent @ on_slopes

    def information(self, started: Started, slopes: Vector) -> Matrix:
        """G = T J' inv(S) J, with J the variances' Jacobian. Without data, S is the model's."""
        if self._hypothetical:
            return self.in_samples(started)[0]
        jacobian = self._variances(started).tangent[:, self._series]
        precision = self._moments(slopes[self._series]).precision
        return np.asarray(len(self._rows) * jacobian @ precision @ jacobian.T)

    def in_samples(self, started: Started) -> tuple[Matrix, Matrix]:
        """Over long samples from the model: G, and the variance that the prior adds to the score.

        The prior's score has covariance G with the likelihood's, as both come from the same data.
        """
        periods, jacobian = len(self._rows), self._variances(started).tangent[:, self._series]
        # Of a Gaussian process, the squares' autocovariances are twice the squared ones.
        squares = 2 * _autocovariances(started, periods)[:, self._series][:, :, self._series] ** 2
        lagged = {lag: squares[lag] + squares[lag].T for lag in range(1, periods)}
        newey_west = squares[0] + sum(weight * lagged[k] for k, weight in _LAG_WEIGHTS.items())
        true = squares[0] + sum((1 - lag / periods) * each for lag, each in lagged.items())
        weights = jacobian @ inverse_if_definite(newey_west)
        information = periods * weights @ jacobian.T
        return information, 2 * information + periods * weights @ true @ weights.T

    def _variances(self, started: Started) -> Dual:
        """The model's variances of the observables, with their measurement errors."""
        if started.observed_unit_roots:
            raise SolutionError(
                f"{self._name}: endogenous_prior needs the observables' variances, and with a unit "
                f"root they have none.\n{_WAY_ON}"
            )
        own = np.arange(started.system.transition.shape[2], started.system.noise.shape[1])
        return Dual(started.system.noise[FIRST, own, own], started.noise[:, FIRST, own, own])

    def _moments(self, slopes: Vector) -> _Moments:
        if self._last is not None and np.array_equal(self._last.slopes, slopes):
            return self._last
        deviations, periods = _centred(self._values - self._times * slopes), len(self._rows)
        squares = _centred(deviations**2)
        weighted = squares / periods
        for lag, weight in _LAG_WEIGHTS.items():
            later = np.flatnonzero(np.isin(self._rows - lag, self._rows))
            earlier = np.searchsorted(self._rows, self._rows[later] - lag)
            weighted[later] += weight * squares[earlier] / len(later)
            weighted[earlier] += weight * squares[later] / len(later)
        precision = inverse_if_definite(squares.T @ weighted)
        if not (precision.diagonal() * (squares**2).mean(axis=0) < 1e12).all():
            raise self._singular()
        constant = len(slopes) * np.log(periods / (2 * np.pi)) + np.linalg.slogdet(precision)[1]
        variances = (deviations**2).mean(axis=0)
        self._last = _Moments(slopes, deviations, variances, weighted, precision, constant / 2)
        return self._last

    def _singular(self) -> SolutionError:
        return SolutionError(
            f"{self._name}: endogenous_prior cannot weigh the data's variances, as their "
            "covariance is singular. A series may be constant or repeat another, or there are too "
            f"few periods.\n{_WAY_ON}"
        )


def _centred(matrix: Matrix) -> Matrix:
    return np.asarray(matrix - matrix.mean(axis=0))


def _autocovariances(started: Started, count: int) -> Stack:
    """Cov(y(t), y(t-k)) for k below `count`."""
    transition = started.system.whole_transition(REGULAR)
    n = transition.shape[1]
    found = [started.system.noise[FIRST][:, n:]]
    for _ in range(1, count):
        found.append(transition @ found[-1][:n])
    return np.array(found)[:, n:]
