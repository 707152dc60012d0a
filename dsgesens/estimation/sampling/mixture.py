"""The posterior in parts, one for each peak, each with coordinates of its own.

Part k has the density p(u) r_k(u), where the responsibilities r_k sum to 1 at every u. The parts
therefore add up to the posterior whatever their coordinates and weights are, and however they
overlap. Those decide only how fast a sampler is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.estimation.sampling.coordinates import Coordinates, skewed
from dsgesens.estimation.sampling.unbounded import Unbounded

State = tuple[int, Vector]  # a part, and its z
Point = tuple[Vector, dict[str, Any]]  # a draw's u, and the sampler's statistics

# Responsibilities come from Student's t, so that a narrow part keeps its own tails.
_FREEDOM = 15.0


@dataclass(frozen=True)
class Part:
    peak: Vector  # in u
    coordinates: Coordinates  # z, in which the part is roughly standard normal
    log_mass: float  # an estimate, up to a constant that all parts share


class Mixture:
    def __init__(self, unbounded: Unbounded, parts: Sequence[Part]) -> None:
        self.unbounded, self.parts = unbounded, tuple(parts)
        masses = np.array([part.log_mass for part in parts])
        self.log_weights = masses - np.logaddexp.reduce(masses)
        each = [part.coordinates for part in parts]
        self._stacked = np.stack([(c.centre, c.scale, c.skew, c.shift) for c in each], axis=1)
        self._inverses = np.linalg.inv([c.root for c in each])
        self._constants = self.log_weights - np.array([c.log_volume for c in each])

    def __len__(self) -> int:
        return len(self.parts)

    def to_u(self, k: int, z: Matrix) -> Matrix:
        return self.parts[k].coordinates.to_u(z)[0]

    def responsibilities(self, u: Vector) -> tuple[Vector, Matrix]:
        """Each part's log r_k, and its gradient."""
        centres, scales, skews, shifts = self._stacked
        y, slopes, bends = skewed((u - centres) / scales, -skews)
        z = np.einsum("kij,kj->ki", self._inverses, y - shifts)
        spread, power = _FREEDOM + np.sum(z**2, axis=1), _FREEDOM + len(u)
        values = self._constants + np.log(slopes).sum(axis=1) - power / 2 * np.log(spread)
        on_y = -power * np.einsum("kij,ki->kj", self._inverses, z) / spread[:, None]
        gradients, values = (on_y * slopes + bends) / scales, values - np.logaddexp.reduce(values)
        return values, gradients - np.exp(values) @ gradients

    def value(self, k: int, z: Vector) -> float:
        """The log-density of part k in its z. Values in different parts can be compared."""
        coordinates = self.parts[k].coordinates
        u, slopes, _ = coordinates.to_u(z)
        return float(self.value_in_u(k, u) + coordinates.log_jacobian(slopes))

    def value_in_u(self, k: int, u: Vector) -> float:
        value = self.unbounded.value(u)
        if len(self) == 1 or not np.isfinite(value):
            return value
        return float(value + self.responsibilities(u)[0][k])

    def value_and_grad(self, k: int, z: Vector) -> tuple[float, Vector]:
        coordinates = self.parts[k].coordinates
        u, slopes, bends = coordinates.to_u(z)
        value, gradient = self._in_u(k, u)
        on_z = (gradient * slopes + bends) @ coordinates.root
        return value + coordinates.log_jacobian(slopes), on_z

    def refitted(self, k: int, u: Matrix) -> Part:
        """Part k with the coordinates and the mass that these draws of it suggest.

        The median log-ratio of the part to a normal in z errs upwards as an estimate of its
        log-mass, which is the safe side for deciding that it has none.
        """
        values, gradients = map(np.array, zip(*(self._in_u(k, each) for each in u), strict=True))
        coordinates = self.parts[k].coordinates.refitted(u, gradients)
        z = coordinates.to_z(u)
        ratios = values + coordinates.log_jacobian(coordinates.to_u(z)[1]) + np.sum(z**2, 1) / 2
        return replace(self.parts[k], coordinates=coordinates, log_mass=float(np.median(ratios)))

    def starting_point(self, k: int, random: np.random.Generator) -> Vector:
        """A z near the part's peak, but apart from other chains, so that R-hat means something."""
        peak = self.parts[k].coordinates.to_z(self.parts[k].peak)
        away, floor = random.standard_normal(len(peak)), self.value(k, peak) - 2 * len(peak)
        while not self.value(k, peak + away) >= floor:
            away /= 2
        return peak + away

    def _in_u(self, k: int, u: Vector) -> tuple[float, Vector]:
        value, gradient = self.unbounded.value_and_grad(u)
        if len(self) == 1 or not np.isfinite(value):
            return value, gradient
        shares, slopes = self.responsibilities(u)
        return value + shares[k], gradient + slopes[k]
