"""The point nearest to 0 at which a costly margin is negative, by SLSQP from a first guess.

Points are in units of distance. `frame` takes one to the shifts, which `low` and `high` limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize

from dsgesens.arrays import Matrix, Vector

_ITERATIONS = 20
_OUT_OF_ITERATIONS = 9  # SLSQP's status
# As shares of the distance: a difference step, and how far past the boundary to aim.
_PROBE, _BEYOND = 3e-3, 3e-4


class _Stop(Exception):
    pass


class NearestPoint:
    """`margin` takes shifts, and gives NaN on failure."""

    def __init__(
        self,
        margin: Callable[[Vector], float],
        frame: Matrix,
        limits: tuple[Vector, Vector],
        within: float,
    ) -> None:
        self._margin, self._frame, self._within = margin, frame, within
        self._low, self._high = limits
        self._seen: dict[tuple[float, ...], float] = {}
        self.settled = True

    def search(self, shifts: Vector, margin: float) -> Vector | None:
        """From these shifts, where the margin is known. None if no negative one is in reach."""
        units = np.linalg.norm(self._frame, axis=1)
        start = np.linalg.lstsq(self._frame / units[:, None], shifts / units)[0]
        self._seen[tuple(start)] = margin
        if margin > 0:
            with suppress(_Stop):
                self._lower(start)
        if (point := self._best()) is not None:
            self.settled = True
            with suppress(_Stop):
                self._approach(point)
        point = self._best()
        return None if point is None or point @ point > self._within**2 else self._shifts(point)

    def _lower(self, start: Vector) -> None:
        """Minimises the margin within reach, until it is negative."""
        radius = self._within
        size = self._size(start) * radius

        def margin(x: Vector) -> float:
            value = self._scaled(radius * x, size)
            if self._best() is not None:
                raise _Stop
            return value

        ball = {"type": "ineq", "fun": lambda x: (1 - x @ x) / 2, "jac": lambda x: -x}
        self._minimise(
            margin, lambda x: radius * self._gradient(radius * x) / size, start, radius, ball
        )

    def _approach(self, start: Vector) -> None:
        radius = float(np.linalg.norm(start))
        size = self._size(start) * radius
        against = {
            "type": "ineq",
            "fun": lambda x: -self._scaled(radius * x, size) - _BEYOND,
            "jac": lambda x: -radius * self._gradient(radius * x) / size,
        }
        self._minimise(lambda x: x @ x / 2, lambda x: x, start, radius, against)

    def _minimise(
        self, objective: Any, gradient: Any, start: Vector, radius: float, constraint: Any
    ) -> None:
        """Over x = point / radius."""
        units = np.tile(np.linalg.norm(self._frame, axis=1), 2)
        room = np.concatenate([self._high, -self._low]) / units / radius
        rows = (np.vstack([self._frame, -self._frame]) / units[:, None])[np.isfinite(room)]
        room = room[np.isfinite(room)]
        inside = {"type": "ineq", "fun": lambda x: room - rows @ x, "jac": lambda x: -rows}
        found = minimize(
            objective,
            start / radius,
            jac=gradient,
            method="SLSQP",
            constraints=[constraint, inside] if len(room) else [constraint],
            options={"maxiter": _ITERATIONS, "ftol": _BEYOND / 3},
        )
        self.settled = found.status != _OUT_OF_ITERATIONS

    def _size(self, point: Vector) -> float:
        size = float(np.linalg.norm(self._gradient(point)))
        if size == 0:
            raise _Stop
        return size

    def _scaled(self, point: Vector, size: float) -> float:
        """A failure counts as a wide margin, from which the line search steps back."""
        value = self._at(point)
        if math.isnan(value):
            value = float(np.nanmax(list(self._seen.values()))) + size
        return value / size

    def _gradient(self, point: Vector) -> Vector:
        """By differences, each on the side that is further from a limit."""
        step, centre = _PROBE * max(float(np.linalg.norm(point)), 1e-3), self._at(point)
        slopes = np.zeros(len(point))
        for k, axis in enumerate(np.eye(len(point))):
            up, down = self._excess(point + step * axis), self._excess(point - step * axis)
            signed = step if up <= down else -step
            slopes[k] = (self._at(point + signed * axis) - centre) / signed
        if not np.isfinite(slopes).all():
            self.settled = False
            raise _Stop
        return slopes

    def _at(self, point: Vector) -> float:
        known = min(self._seen, key=lambda other: math.dist(other, point))
        gap = math.dist(known, point) / max(float(np.linalg.norm(point)), 1e-3)
        if gap < 1e-12:
            return self._seen[known]
        if gap < _BEYOND / 30:  # steps this short gain nothing, and each costs an estimation
            raise _Stop
        self._seen[tuple(point)] = self._margin(self._shifts(point))
        return self._seen[tuple(point)]

    def _shifts(self, point: Vector) -> Vector:
        return np.clip(self._frame @ point, self._low, self._high)

    def _excess(self, point: Vector) -> float:
        beyond = self._frame @ point - self._shifts(point)
        return float(np.abs(beyond / np.linalg.norm(self._frame, axis=1)).max())

    def _best(self) -> Vector | None:
        against = [np.array(key) for key, margin in self._seen.items() if margin < 0]
        allowed = [point for point in against if self._excess(point) < 1e-6]
        return min(allowed, key=lambda point: point @ point, default=None)
