"""Two-sided filters of time series, and integrals of a spectrum through them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.numerics.triangular import UNIT_FROM, Roots

# Gauss's rule converges as fast as the largest ellipse without a pole allows, whose foci are the
# panel's ends. If that is 5/3 as long as the panel, n nodes leave an error of order 3**(-2 n).
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_ELLIPSE = 5 / 3
_MOST_PHASE = 28.0  # of cos(k w) across a panel, for the same error
_SAME_FREQUENCY = 1 - UNIT_FROM


class Filter(ABC):
    """Frequencies are in radians per period, from 0 to pi."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The lowest and highest frequency that pass."""

    @abstractmethod
    def gain(self, frequencies: Vector) -> Vector:
        """Within the support."""

    @property
    def poles(self) -> Roots:
        """Of the gain, as complex frequencies."""
        return np.zeros(0, complex)

    def removes(self, frequency: float) -> float:
        """The highest order of integration at this frequency that leaves a finite variance."""
        low, high = self.support
        return 0 if low - _SAME_FREQUENCY <= frequency <= high + _SAME_FREQUENCY else math.inf

    def noise_share(self, lag: int = 0) -> float:
        """The autocovariance of unit white noise after the filter."""
        return float(self.quadrature(np.zeros(0, complex), lag)[1][lag].sum())

    def quadrature(self, roots: Roots, lags: int) -> tuple[Vector, Matrix]:
        """Frequencies, and weights by lag, that turn |transfer|**2 into filtered autocovariances.

        `roots` are those of the process. The panels narrow towards each, so no peak is missed.
        A unit root that passes must cancel in the transfer function, and only ends a panel.
        """
        (low, high), nonzero = self.support, roots[roots != 0]
        poles = np.abs(np.angle(nonzero)) + 1j * np.log(np.abs(nonzero))
        cancels = np.abs(nonzero) >= UNIT_FROM
        cancels[cancels] = [self.removes(each) < math.inf for each in poles.real[cancels]]
        stops = sorted(poles.real[cancels])
        poles = np.concatenate([poles[~cancels], self.poles])
        widest, ends = _MOST_PHASE / (1 + len(roots) + lags), [low]
        for stop in (*stops, high):
            if stop < high and not ends[-1] + _SAME_FREQUENCY < stop < high - _SAME_FREQUENCY:
                continue
            while ends[-1] < stop:
                ahead = poles - ends[-1]
                widths = (_ELLIPSE * np.abs(ahead) - ahead.real) * (2 / (_ELLIPSE**2 - 1))
                ends.append(min(ends[-1] + widths.min(initial=widest), stop))
        halves = np.diff(ends)[:, None] / 2
        frequencies = (np.array(ends[:-1])[:, None] + halves * (1 + _NODES)).ravel()
        weights = (halves * _WEIGHTS).ravel() * self.gain(frequencies) ** 2 / np.pi
        return frequencies, weights * np.cos(np.arange(lags + 1)[:, None] * frequencies)


@dataclass(frozen=True)
class HodrickPrescott(Filter):
    """The cycle that the filter leaves in an endless sample (King and Rebelo 1993)."""

    smoothing: float  # lambda

    def __post_init__(self) -> None:
        if not 0 < self.smoothing < math.inf:
            raise DsgesensError(f"The HP filter needs a positive lambda, not {self.smoothing:g}.")

    def __str__(self) -> str:
        return f"the HP filter ({self.smoothing:.10g})"

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.pi

    def gain(self, frequencies: Vector) -> Vector:
        ratio = self.smoothing * (2 * np.sin(frequencies / 2)) ** 4
        return ratio / (1 + ratio)

    @property
    def poles(self) -> Roots:
        return np.array([2 * np.arcsin(np.exp(0.25j * np.pi) / (2 * self.smoothing**0.25))])

    def removes(self, frequency: float) -> float:
        return 4 if frequency <= _SAME_FREQUENCY else 0


@dataclass(frozen=True)
class BandPass(Filter):
    """The ideal filter that keeps cycles of these lengths in periods. The longest may be inf."""

    shortest: float
    longest: float

    def __post_init__(self) -> None:
        if not 2 <= self.shortest < self.longest:
            raise DsgesensError(
                "A band runs from a cycle of 2 periods or more to a longer one, as from 6 to 32, "
                f"and not from {self.shortest:g} to {self.longest:g}."
            )

    def __str__(self) -> str:
        return f"the band-pass filter ({self.shortest:g} to {self.longest:g} periods)"

    @property
    def support(self) -> tuple[float, float]:
        return 2 * math.pi / self.longest, 2 * math.pi / self.shortest

    def gain(self, frequencies: Vector) -> Vector:
        return np.ones_like(frequencies)
