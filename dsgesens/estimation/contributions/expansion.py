"""Inference on a criterion that sums over observations: squared residuals, or log-likelihoods.

Least squares is taken as the normal likelihood -r'r / 2s², with s² the mean square, so that both
are maximised and in the same units.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.measures.curvature import Curvature
from dsgesens.measures.distance import distance_curvature
from dsgesens.numerics.differences import hessian
from dsgesens.numerics.line import Derivative, Evaluate
from dsgesens.numerics.null_space import unit_diagonal
from dsgesens.numerics.optimiser import Bounds
from dsgesens.numerics.quick_differences import (
    checked_slopes,
    conditional_errors,
    forward_slopes,
    value_at,
)

_SECOND_STEP = 0.1  # in standard errors with the others known: wide enough to pass over small kinks
_LONGEST = 2e-3  # of those steps, as a share of a parameter's range
_COLLINEAR = 1e-3  # the least eigenvalue of the scaled information below which that step misleads


def mean_square(residuals: Vector) -> float:
    """1 for a perfect fit, whose criterion has no natural unit."""
    return float(residuals @ residuals) / len(residuals) or 1.0


@dataclass(frozen=True, eq=False)
class Expansion:
    """The contributions at x, and their derivatives in the parameters at `places`."""

    least_squares: bool
    x: Vector
    places: list[int]
    contributions: Vector
    columns: list[Derivative]

    @classmethod
    def of(
        cls,
        evaluate: Evaluate,
        least_squares: bool,
        box: Bounds,
        x: Vector,
        places: list[int],
        forward: Matrix | None = None,
    ) -> Expansion:
        centre = value_at(evaluate, x)
        variance = mean_square(centre) if least_squares else 1.0
        if forward is None:
            rough = forward_slopes(evaluate, box, x, places, None)
            forward = forward_slopes(evaluate, box, x, places, conditional_errors(rough, variance))
        columns = checked_slopes(evaluate, box, x, places, forward, variance)
        return cls(least_squares, x, places, centre, columns)

    @cached_property
    def variance(self) -> float:
        return mean_square(self.contributions) if self.least_squares else 1.0

    @cached_property
    def jacobian(self) -> Matrix:
        return np.array([column.slope for column in self.columns]).T

    @cached_property
    def _weights(self) -> Vector:
        """The criterion's derivative in each contribution."""
        if self.least_squares:
            return -self.contributions / self.variance
        return np.ones(len(self.contributions))

    @property
    def gradient(self) -> Vector:
        return np.asarray(self._weights @ self.jacobian)

    @property
    def roughness(self) -> float:
        """The squared distance, in standard errors, that a simulator's noise can hide."""
        noises = [each.step * np.linalg.norm(each.error) for each in self.columns if each.rough]
        return float(np.sum(np.square(noises))) / self.variance

    def scores(self, clusters: Indices | None) -> Matrix:
        """A row for each cluster, scaled by sqrt(G / (G - 1)) for G of them."""
        scores = self.jacobian * self._weights[:, None]
        if clusters is not None:
            scores = np.array([np.bincount(clusters, column) for column in scores.T], float).T
        return np.asarray(scores * np.sqrt(len(scores) / (len(scores) - 1)))

    def information(self, estimated_count: int) -> Curvature:
        """J'J / s², which for a likelihood is the outer product of the observations' scores."""
        errors = np.diag([np.linalg.norm(column.error) for column in self.columns])
        root, unit = np.linalg.qr(self.jacobian, mode="r"), np.sqrt(self.variance)
        return distance_curvature(root / unit, errors / unit, estimated_count)

    def observed(self, evaluate: Evaluate, box: Bounds) -> Matrix:
        """Minus the criterion's Hessian.

        Where parameters nearly offset each other, the error of a step in one of them could be all
        the curvature that is left. The steps are then along the information's principal axes.
        """
        scaled, scales = unit_diagonal(self._products)
        spread, axes = np.linalg.eigh(scaled)
        room = np.minimum(self.x - box.lower, box.upper - self.x)[self.places] / 2
        most = np.minimum(_LONGEST * box.ranges(self.x)[self.places], room)
        is_cramped = (most < [column.step for column in self.columns]).any()
        if is_cramped or not 0 < spread.min(initial=1.0) < _COLLINEAR:
            return self.second_differences(evaluate, box)
        moves = _SECOND_STEP * axes / np.sqrt(spread) / scales[:, None]
        moves /= np.maximum((np.abs(moves) / most[:, None]).max(axis=0), 1.0)
        whole, count = np.eye(len(self.x))[:, self.places] @ moves, len(spread)

        def along(points: Iterable[Vector]) -> Sequence[Vector | DsgesensError]:
            return evaluate(self.x + whole @ each for each in points)

        free = Bounds(np.full(count, -np.inf), np.full(count, np.inf))
        steps, back = dict.fromkeys(range(count), 1.0), np.linalg.inv(moves)
        second = back.T @ hessian(along, free, np.zeros(count), steps, self._weights) @ back
        return np.asarray(self._products * self.least_squares - second)

    @property
    def _products(self) -> Matrix:
        return np.asarray(self.jacobian.T @ self.jacobian / self.variance)

    def second_differences(self, evaluate: Evaluate, box: Bounds, widening: float = 1.0) -> Matrix:
        """The same, by steps in each parameter. It is zero in a parameter that has no effect."""
        information = self._products
        live = np.flatnonzero(np.diag(information))
        least = np.array([self.columns[k].step for k in live])
        most = np.maximum(_LONGEST * box.ranges(self.x)[self.places][live], least)
        sizes = np.clip(_SECOND_STEP / np.sqrt(np.diag(information)[live]), least, most)
        steps = {self.places[k]: widening * size for k, size in zip(live, sizes, strict=True)}
        result = information if self.least_squares else np.zeros_like(information)
        result[np.ix_(live, live)] -= hessian(evaluate, box, self.x, steps, self._weights)
        return np.asarray(result)

    def subset(self, chosen: Indices) -> Expansion:
        places, columns = [self.places[k] for k in chosen], [self.columns[k] for k in chosen]
        return Expansion(self.least_squares, self.x, places, self.contributions, columns)
