"""The forms of a user's likelihood. Each is exact algebra on the arrays that the user gives.

The arrays come as one vector, and their derivatives as a row for each parameter.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.estimation import inputs
from dsgesens.estimation.likelihoods.reading import Reader
from dsgesens.numerics.dual import Dual
from dsgesens.numerics.triangular import STABLE_BELOW, largest_root
from dsgesens.numerics.unit_roots import is_stationary
from dsgesens.statespace.information import exact_information, physical_memory
from dsgesens.statespace.kalman import SingularForecast
from dsgesens.statespace.moving_average import MovingAverage
from dsgesens.statespace.start import Started, start, terms_and_score
from dsgesens.statespace.system import Dynamics

Function = Callable[[dict[str, float]], Any]
Shapes = dict[str, tuple[int, ...]]
_MATRICES = ("transition", "loadings", "observation")
_DIED_OUT = 1e-3  # a last coefficient, as a share of the observable's largest


class Form:
    """The arrays are each observation's log-likelihood. The other forms compute it from theirs."""

    is_squares: ClassVar[bool] = False
    variance = 1.0  # by which the information is divided

    def starting_at(self, arrays: Vector) -> Self:
        """Ready for use near these arrays. Raises if it cannot be used on its sample."""
        return self

    def terms(self, arrays: Vector) -> Vector:
        return arrays

    def score(self, arrays: Vector, slopes: Matrix) -> Vector:
        return np.asarray(slopes.sum(axis=1))

    def information(self, arrays: Vector, slopes: Matrix) -> Matrix:
        """The outer product of the observations' scores (Berndt, Hall, Hall and Hausman 1974)."""
        return slopes @ slopes.T / self.variance

    def warnings(self, arrays: Vector) -> list[str]:
        return []


@dataclass(frozen=True)
class LeastSquares(Form):
    """The arrays are residuals r, taken as normal with the variance s² of the starting point.

    There, the terms add up to the concentrated log-likelihood -n/2 log(r'r/n). With the Jacobian J,
    the score is -J'r/s², and the information J'J/s².
    """

    is_squares: ClassVar = True
    variance: float = 1.0

    def starting_at(self, arrays: Vector) -> Self:
        """A perfect fit has no natural unit, and gets 1."""
        return replace(self, variance=float(np.mean(arrays**2)) or 1.0)

    def terms(self, arrays: Vector) -> Vector:
        return (1 - math.log(self.variance) - arrays**2 / self.variance) / 2

    def score(self, arrays: Vector, slopes: Matrix) -> Vector:
        return -slopes @ arrays / self.variance


@dataclass(frozen=True)
class Gaussian(Form, ABC):
    shapes: Shapes  # those of the means and the measurement errors come last
    data: pd.DataFrame  # zeros, if the sample is only planned

    @staticmethod
    @abstractmethod
    def expected_shapes(given: Mapping[str, tuple[int, ...]], observables: int | None) -> Shapes:
        """From the shapes that the function first gave. Raises if they do not fit each other."""

    def _parts(self, arrays: Vector, slopes: Matrix | None = None) -> list[Dual]:
        slopes = np.zeros((0, len(arrays))) if slopes is None else slopes
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])[:-1]
        pieces = np.split(arrays, ends), np.split(slopes, ends, axis=1), self.shapes.values()
        return [
            Dual(value.reshape(shape), tangent.reshape(len(slopes), *shape))
            for value, tangent, shape in zip(*pieces, strict=True)
        ]

    @contextmanager
    def _naming_singularity(self) -> Iterator[None]:
        try:
            yield
        except SingularForecast as error:
            name = self.data.columns[error.observables[-1]]
            raise _singular(
                f"it predicts observable {name} without error in period {error.period + 1}"
            ) from None


def _singular(cause: str) -> SolutionError:
    return SolutionError(
        f"The model is stochastically singular: {cause}. Drop an observable, or add a shock or a "
        "measurement error."
    )


class MovingAverageForm(Gaussian):
    @staticmethod
    def expected_shapes(given: Mapping[str, tuple[int, ...]], observables: int | None) -> Shapes:
        shape = given["moving_average"]
        if len(shape) != 3 or 0 in shape or observables not in (None, shape[1]):
            middle = "observables" if observables is None else f"{observables} observables"
            raise DsgesensError(
                f"gave moving_average of shape {shape}, not (lags, {middle}, shocks)"
            )
        return {"moving_average": shape, "means": shape[1:2], "measurement_errors": shape[1:2]}

    def starting_at(self, arrays: Vector) -> Self:
        if 8 * self.data.size**2 > physical_memory():
            raise DsgesensError(
                f"A moving average of {self.data.size:,} values needs "
                f"{8 * self.data.size**2 / 1e9:,.0f} GB, more than this machine has. Shorten the "
                "sample, or give a state_space."
            )
        return self

    def terms(self, arrays: Vector) -> Vector:
        with self._naming_singularity():
            return self._process(arrays).terms()

    def score(self, arrays: Vector, slopes: Matrix) -> Vector:
        with self._naming_singularity():
            return self._process(arrays, slopes).score()

    def information(self, arrays: Vector, slopes: Matrix) -> Matrix:
        with self._naming_singularity():
            return self._process(arrays, slopes).information()

    def warnings(self, arrays: Vector) -> list[str]:
        sizes = np.abs(self._parts(arrays)[0].value)
        # Several lags, as a cycle may pass through zero at the very last.
        last = sizes[-max(len(sizes) // 50, 1) :].max(axis=0)
        shares = last / (sizes.max(axis=(0, 2))[:, None] + 1e-300)
        if shares.max() <= _DIED_OUT:
            return []
        row, shock = np.unravel_index(shares.argmax(), shares.shape)
        return [
            f"The moving average has not died out by its last lag: the response of observable "
            f"{self.data.columns[int(row)]} to shock {shock} is still {100 * shares.max():.2g}% of "
            f"its largest coefficient after {len(sizes)} lags. Cutting it off there changes the "
            "results, so give more lags. If it really ends there, add lags of zeros."
        ]

    def _process(self, arrays: Vector, slopes: Matrix | None = None) -> MovingAverage:
        coefficients, means, errors = self._parts(arrays, slopes)
        # Long responses would hide this from the factorisation, and give numbers that mean nothing.
        count = coefficients.value.any(axis=(0, 1)).sum() + np.count_nonzero(errors.value)
        if count < (most := self.data.notna().to_numpy().sum(axis=1).max()):
            raise _singular(f"{count} shocks and measurement errors drive {most} observables")
        return MovingAverage(coefficients, means, errors, self.data.to_numpy())


@dataclass(frozen=True)
class StateSpaceForm(Gaussian):
    """x(t) = transition x(t-1) + loadings e(t), and y(t) = means + observation x(t) + errors."""

    unit_roots: int | None = None  # likelihoods with different numbers cannot be compared

    @staticmethod
    def expected_shapes(given: Mapping[str, tuple[int, ...]], observables: int | None) -> Shapes:
        found = [given[name] for name in _MATRICES]
        if all(len(shape) == 2 and 0 not in shape for shape in found):
            n, m = found[0][0], observables or found[2][0]
            wanted = [(n, n), (n, found[1][1]), (m, n)]
            if found == wanted:
                shapes: Shapes = dict(zip(_MATRICES, wanted, strict=True))
                return shapes | {"means": (m,), "measurement_errors": (m,)}
        rows = "observables" if observables is None else f"{observables} observables"
        raise DsgesensError(
            f"gave matrices of the shapes {found[0]}, {found[1]} and {found[2]}, not (states, "
            f"states), (states, shocks) and ({rows}, states)"
        )

    def starting_at(self, arrays: Vector) -> Self:
        started = replace(self, unit_roots=None)._started(arrays)
        return replace(self, unit_roots=started.observed_unit_roots)

    def terms(self, arrays: Vector) -> Vector:
        with self._naming_singularity():
            return terms_and_score(self._started(arrays))[0]

    def score(self, arrays: Vector, slopes: Matrix) -> Vector:
        with self._naming_singularity():
            return terms_and_score(self._started(arrays, slopes))[1]

    def information(self, arrays: Vector, slopes: Matrix) -> Matrix:
        with self._naming_singularity():
            return exact_information(self._started(arrays, slopes))

    def _started(self, arrays: Vector, slopes: Matrix | None = None) -> Started:
        transition, loadings, observation, means, errors = self._parts(arrays, slopes)
        if not is_stationary(transition.value) and (
            (root := largest_root(transition.value)) > STABLE_BELOW
        ):
            raise SolutionError(f"The model is explosive: its transition has a root of {root:.7g}.")
        m, n = observation.value.shape
        # The filter's z(t) stacks x(t) on y(t).
        stacking = observation.constant(np.eye(n + m, n))
        stacking.value[n:], stacking.tangent[:, n:] = observation.value, observation.tangent
        noise, own = stacking @ loadings @ (stacking @ loadings).T, np.arange(n, n + m)
        noise.value[own, own] += errors.value**2
        noise.tangent[:, own, own] += 2 * errors.value * errors.tangent
        by_period = means.constant(np.ones((len(self.data), 1))) @ means[None]
        dynamics = Dynamics(np.zeros(0, np.int64), stacking @ transition, noise, by_period)
        started = start(dynamics, self.data.to_numpy())
        if self.unit_roots not in (None, started.observed_unit_roots):
            raise SolutionError(
                f"The observables have {started.observed_unit_roots} unit roots here, and "
                f"{self.unit_roots} at the starting values."
            )
        return started


@dataclass(frozen=True)
class UserFunctions:
    """The user's, called together. Their results are by role."""

    by_role: Mapping[str, Function]

    def __call__(self, p: dict[str, float]) -> Any:
        # A search tries wild values. What they spoil is found, and named, when it is read.
        with np.errstate(all="ignore"):
            results = {role: function(dict(p)) for role, function in self.by_role.items()}
        return results.get("contributions", results)


def _by_array(results: Mapping[str, Any]) -> dict[str, Any]:
    arrays = dict(results)
    if "state_space" in arrays:
        matrices = arrays.pop("state_space")
        if not isinstance(matrices, tuple | list) or len(matrices) != 3:
            raise DsgesensError(f"gave no tuple of three matrices: {', '.join(_MATRICES)}")
        arrays |= zip(_MATRICES, matrices, strict=True)
    return arrays


@dataclass
class ArrayReader:
    """Of a Gaussian form. The first result settles the shapes, and labels are the data's."""

    form: type[Gaussian]
    observables: pd.Index | None
    shapes: Shapes | None = None

    def __call__(self, results: Mapping[str, Any]) -> Vector:
        arrays, labels = _by_array(results), self.observables
        if self.shapes is None:
            given = {k: inputs.floats(v, f"gave {k} that").shape for k, v in arrays.items()}
            self.shapes = self.form.expected_shapes(given, None if labels is None else len(labels))
        parts = []
        for role, shape in self.shapes.items():
            rows = None if role in _MATRICES[:2] else labels
            parts.append(Reader(role, shape, rows)(arrays.get(role, np.zeros(shape))))
        return np.concatenate(parts)
