"""The path of calibrations along which a claim's margin falls fastest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from dsgesens.arrays import Matrix, Vector


@dataclass(frozen=True)
class Descent:
    """At each distance, the shift that lowers a linear margin most: -C g, within limits.

    Distance is sqrt(shift' inv(C) shift). With a diagonal C, a parameter that reaches its limit
    stays there while the others go on. With any other, the path ends at the first limit.
    """

    gradient: Vector
    metric: Matrix  # C
    low: Vector  # limits of the shifts
    high: Vector

    @property
    def independent(self) -> bool:
        return not (self.metric - np.diag(np.diag(self.metric))).any()

    def length(self) -> float:
        direction, room = self._heading()
        moving = direction != 0
        if not moving.any():
            return 0.0
        if self.independent:
            return float(np.linalg.norm((room / np.sqrt(np.diag(self.metric)))[moving]))
        return float((room[moving] / direction[moving]).min())

    def at(self, distance: float) -> Vector:
        direction, room = self._heading()
        shifts, free = distance * direction, direction != 0
        units = np.sqrt(np.diag(self.metric))
        while self.independent and (over := free & (np.abs(shifts) > np.abs(room))).any():
            shifts[over], free = room[over], free & ~over
            if free.any():
                left = max(distance**2 - np.sum((shifts / units)[~free] ** 2), 0.0)
                shifts[free] = (direction * left**0.5)[free] / np.linalg.norm(
                    (direction / units)[free]
                )
        return np.clip(shifts, self.low, self.high)

    def distance_to_zero(self, margin: float, within: float) -> float | None:
        """Where the linear margin runs out, if it does."""

        def left(distance: float) -> float:
            return margin + float(self.gradient @ self.at(distance))

        end = min(self.length(), within)
        return float(brentq(left, 0.0, end, xtol=1e-14)) if end and left(end) <= 0 else None

    def _heading(self) -> tuple[Vector, Vector]:
        """The shift per unit of distance, and the limit that each parameter is heading for."""
        pulls = np.abs(self.gradient) * np.sqrt(np.diag(self.metric))
        gradient = np.where(pulls > 1e-7 * pulls.max(), self.gradient, 0.0)
        direction = 0.0 - self.metric @ gradient
        variance = float(-gradient @ direction)
        cancels = variance <= 1e-12 * pulls.max() ** 2
        direction = np.zeros(len(gradient)) if cancels else direction / variance**0.5
        return direction, np.where(direction > 0, self.high, self.low)
