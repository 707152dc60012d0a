"""Differences of many observations' contributions, at steps that are shares of standard errors.

The observations give each parameter that natural unit: its standard error with the others known.
Where parameters nearly offset each other, shares of their values take twice the evaluations.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.likelihoods.surface import DifferencedSurface, Evaluations
from dsgesens.measures.curvature import Curvature
from dsgesens.measures.distance import distance_curvature
from dsgesens.numerics.differences import confirmed_derivatives, forward_slopes, hessian
from dsgesens.numerics.line import ROUNDING, Derivative
from dsgesens.numerics.null_space import unit_diagonal
from dsgesens.numerics.optimiser import Bounds, scoring_step

_FORWARD, _CENTRAL, _SECOND = 1e-5, 1e-2, 0.1  # steps, in standard errors
_COLLINEAR = 1e-3  # the least eigenvalue of the scaled information below which the last misleads


class Neighbourhood(Evaluations):
    """What is known around one point, as every trial's contributions would fill the memory."""

    most_numbers = math.inf

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.centre: Vector = np.zeros(0)
        # By the parameter's place. The standard errors stay when the centre moves.
        self.errors: dict[int, float] = {}
        self.forward: dict[int, Vector] = {}
        self.central: dict[int, Derivative] = {}
        self.hessians: dict[tuple[str, ...], Matrix] = {}

    def centre_on(self, x: Vector) -> None:
        if not np.array_equal(x, self.centre):
            self.centre, self.forward, self.central, self.hessians = x, {}, {}, {}
            self.keep_only(x)

    def _run(self, points: list[Vector]) -> list[Vector | DsgesensError]:
        """In this process by default, as most models solve faster than a task can travel."""
        run = super()._run
        if self.workers in (None, 1) and self.scheduler is None:
            return [run([x])[0] for x in points]
        return run(points)


@dataclass(eq=False, kw_only=True)
class ObservationSurface(DifferencedSurface):
    """Of contributions f, with the Jacobian J.

    The log-likelihood's derivative in f is w: ones for log-likelihoods, and -f/s² for residuals.
    """

    known: Neighbourhood

    sought: ClassVar = 1e-6
    accepted: ClassVar = 1e-4

    def information(self, x: Vector, exact_zeros: bool = True) -> Matrix:
        """Its forward differences have exact zeros already."""
        return super().information(x, exact_zeros=False)

    def derivatives(self, x: Vector) -> list[Derivative]:
        known, places = self.known, self._places
        known.centre_on(self._whole(x))
        if new := [k for k, place in enumerate(places) if place not in known.central]:
            part = replace(self, names=tuple(self.names[k] for k in new))
            if not known.errors.keys() >= set(part._places):  # a first pass finds them
                part._difference(x[new])
                known.forward = {}
            rows = part._forward(x[new])
            steps = part._steps(x[new], _CENTRAL, 1e-7, 1e-4)
            found = confirmed_derivatives(part._lines(x[new]), rows, steps)
            known.central.update(zip(part._places, found, strict=True))
            known.keep_only(known.centre)
        return [known.central[place] for place in places]

    def centred(self, x: Vector) -> Self:
        return replace(self, central=True, form=self.form.starting_at(self.arrays(x)))

    def distance(self, x: Vector, gradient: Vector, information: Matrix, box: Bounds) -> float:
        """In the standard errors at x. Data without noise have none, so there rounding decides."""
        step = scoring_step(information, gradient, x, box, reach=1e4)
        if self.form.is_squares and (np.abs(step) <= 1e-9 * box.ranges(x)).all():
            return 0.0
        return float(gradient @ step) * self.form.variance / self.centred(x).form.variance

    def noise(self, x: Vector) -> float:
        sizes = [d.step * np.linalg.norm(d.error) for d in self.derivatives(x) if d.rough]
        return float(np.sum(np.square(sizes))) / self.centred(x).form.variance

    # These three are at its own values.

    def scores(self, clusters: Indices | None) -> Matrix:
        """The sum of w J in each of the G clusters, times sqrt(G / (G - 1))."""
        scores = self._slopes * self._weights
        if clusters is not None:
            scores = np.array([np.bincount(clusters, row) for row in scores], float)
        return np.asarray(scores.T * np.sqrt(scores.shape[1] / (scores.shape[1] - 1)))

    def expected(self, estimated_count: int) -> Curvature:
        """The information J'J/s², which is flat where the differences' errors could explain it."""
        errors = np.diag([np.linalg.norm(each.error) for each in self.derivatives(self.values)])
        root, unit = np.linalg.qr(self._slopes.T, mode="r"), np.sqrt(self.form.variance)
        return distance_curvature(root / unit, errors / unit, estimated_count)

    def observed(self, widening: float = 1.0) -> Matrix:
        """Minus the Hessian: that of -w'f at fixed w, plus J'J/s² for least squares.

        Where parameters nearly offset each other, the error of a step in one of them could be all
        the curvature that is left. The steps are then along the information's principal axes.
        """
        box, x = self.parameters.box(), self.parameters.x
        information = self.form.information(self.arrays(self.values), self._slopes)
        live = np.flatnonzero(np.diag(information))
        least = np.array([each.step for each in self.derivatives(self.values)])[live]
        places = np.array(self._places)[live]
        scaled, scales = unit_diagonal(information[np.ix_(live, live)])
        spread, axes = np.linalg.eigh(scaled)
        longest = 2e-3 * box.ranges(x)[places]
        most = np.minimum(longest, np.minimum(x - box.lower, box.upper - x)[places] / 2)
        if 0 < spread.min(initial=1.0) < _COLLINEAR and (most >= least).all():
            moves = _SECOND * axes / np.sqrt(spread) / scales[:, None]
            moves /= np.maximum((np.abs(moves) / most[:, None]).max(axis=0), 1.0)
            second = self._along(places, widening * moves)
        else:
            sizes = widening * np.clip(_SECOND / scales, least, np.maximum(longest, least))
            steps = dict(zip(places.tolist(), sizes, strict=True))
            second = hessian(self.evaluate, box, x, steps, self._weights)
        self.known.keep_only(x)
        result = information if self.form.is_squares else np.zeros_like(information)
        result[np.ix_(live, live)] -= second
        return result

    @property
    def _slopes(self) -> Matrix:
        return np.array([each.slope for each in self.derivatives(self.values)])

    @property
    def _weights(self) -> Vector:
        arrays = self.arrays(self.values)
        return -arrays / self.form.variance if self.form.is_squares else np.ones(len(arrays))

    def _forward(self, x: Vector) -> Matrix:
        self.known.centre_on(self._whole(x))
        if not self.known.forward.keys() >= set(self._places):
            self._difference(x)
        return np.array([self.known.forward[place] for place in self._places])

    def _difference(self, x: Vector) -> None:
        """Forward, at steps that follow the standard errors of the point before."""
        steps, box = self._steps(x, _FORWARD, 1e-11, 1e-6), self.parameters.box()
        rows = forward_slopes(self.evaluate, box, self._whole(x), self._places, steps)
        rows[np.linalg.norm(rows, axis=1) * steps <= ROUNDING * np.linalg.norm(self.arrays(x))] = 0
        with np.errstate(divide="ignore", over="ignore"):
            errors = np.sqrt(self.centred(x).form.variance) / np.linalg.norm(rows, axis=1)
        self.known.forward.update(zip(self._places, rows, strict=True))
        self.known.errors.update(zip(self._places, errors, strict=True))

    def _steps(self, x: Vector, share: float, least: float, most: float) -> Vector:
        """A `share` of each standard error, within these shares of the parameter's range."""
        ranges = self.parameters.box(self.names).ranges(x)
        guesses = zip(self._places, 1e-4 * ranges, strict=True)
        errors = np.array([self.known.errors.get(*each) for each in guesses])
        return np.asarray(np.clip(share * errors, least * ranges, most * ranges))

    def _along(self, places: Indices, moves: Matrix) -> Matrix:
        """The Hessian of w'f in these parameters, by steps along the columns of `moves`."""
        x, count = self.parameters.x, len(moves)
        whole, back = np.eye(len(x))[:, places] @ moves, np.linalg.inv(moves)

        def evaluate(points: Iterable[Vector]) -> Sequence[Vector | DsgesensError]:
            return self.evaluate(x + whole @ each for each in points)

        free = Bounds(np.full(count, -np.inf), np.full(count, np.inf))
        steps = dict.fromkeys(range(count), 1.0)
        return back.T @ hessian(evaluate, free, np.zeros(count), steps, self._weights) @ back
