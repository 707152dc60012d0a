"""Tells a simulator's roughness from curvature and from kinks, and finds the slope beneath it.

With fixed draws, a median follows one household until another passes it, and a share stays put
until someone switches. Short steps then agree with each other, on a slope that is not the
population's. That slope shows only over steps in which many households pass or switch.

Arrays have a row for each step or place, in rising order, and a column for each output.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.numerics.line import ROUNDING, Line

_SETTLED = 1e-3  # relative gap between two slopes, below which it may be read as curvature
_BREAK = 0.01  # relative gap that must be explained
_TURN = 0.05  # relative change in the slope from one stretch to the next that counts
_FEWEST_TURNS = 3  # a jump makes two, and so do two kinks
_FEWEST_STRETCHES = 4  # between neighbouring places, for a trend and its noise
_DEGREE = 4  # of the polynomial that the slope follows
_SIGNALS = 4.0 ** np.arange(7)  # its change over its reach, as a multiple of the noise there


@dataclass(frozen=True)
class Breaks:
    """Where each output's slope changes from one step to the next, beyond what curvature does."""

    first: Vector  # the shortest step at which it does, or infinity
    usual: Mask  # it does so markedly, at the steps that settle a smooth function
    sizes: Vector  # of the slopes
    telling: Mask  # the output moves enough for its slope to matter

    @classmethod
    def of(cls, line: Line, ladder: Sequence[float], size: float) -> Breaks:
        """The `ladder` of steps rises to a tenth of the parameter's `size`."""
        steps, level = np.array(ladder)[:, None], np.abs(line.centre)
        slopes, shares = np.array([line.slope(step) for step in ladder]), steps[1:] / size
        sizes, gaps = np.abs(slopes[-3:]).max(axis=0), np.abs(np.diff(slopes, axis=0))
        # Curvature makes gaps that grow with the square of the step, so short steps foretell them.
        least = np.minimum.accumulate(np.where(gaps <= _SETTLED * sizes, gaps / shares**2, np.inf))
        gaps[1:] *= gaps[1:] > 10 * np.where(least < np.inf, least, 0.0)[:-1] * shares[1:] ** 2
        gaps *= gaps * steps[:-1] > ROUNDING * level

        # Weights can make little of a moment that alone identifies some parameter.
        part = np.abs(slopes[-1]) / line.units / (line.size(slopes[-1]) or 1.0)
        telling = (part > 0.01) | ((part > 1e-7) & (np.abs(slopes[-1]) * size > 1e-3 * level))
        first = np.where(gaps > _BREAK * sizes, steps[1:], np.inf).min(axis=0, initial=np.inf)
        usual = (gaps > _TURN * sizes) & (shares > 5e-4) & (shares < 0.05)
        return cls(first, usual.any(axis=0), sizes, telling)

    def are_suspect(self, doubted: bool) -> bool:
        """Among thousands of observations of a model with kinks, a few always break."""
        if doubted:
            return bool((self.first[self.telling] < np.inf).any())
        return bool(self.usual[self.telling].sum() > 0.02 * self.telling.sum())

    def are_jagged(self, places: Vector, values: Matrix) -> bool:
        """Whether the slopes that break rise and fall again and again, as at kinks they do not."""
        broken = self.telling & (self.first < np.inf)
        changes = np.diff(np.diff(values[:, broken], axis=0) / np.diff(places)[:, None], axis=0)
        turns, last = np.zeros((2, broken.sum()))
        for signs in np.sign(changes) * (np.abs(changes) > _TURN * self.sizes[broken]):
            turns += signs * last < 0
            last = np.where(signs, signs, last)
        return bool(np.mean(turns >= _FEWEST_TURNS) >= 0.25)


def trend(places: Vector, values: Matrix) -> tuple[Vector, Vector]:
    """The slope at 0 of the smooth curve beneath noisy values, and its standard error.

    Far places average more noise away, but curvature biases them. Generalised least squares
    strikes the balance, given how far a polynomial reaches and how large the noise is. Neither is
    known, so the results are averaged over both, each by its marginal likelihood.
    """
    slopes = np.diff(values, axis=0) / np.diff(places)[:, None]
    sizes = np.abs(slopes).max(axis=0) + 1e-300
    slopes, total = slopes / sizes, np.full(len(sizes), -np.inf)
    mean, square = np.zeros((2, len(sizes)))
    beyond = _log_densities_beyond(places, slopes)
    for within, covariance in _models(places):
        root, freedom = np.linalg.cholesky(covariance), within.sum() - 1
        whitener = np.linalg.inv(root)
        ones, white = whitener.sum(axis=1), whitener @ slopes[within]
        precision = ones @ ones
        slope = ones @ white / precision
        misfit = np.sum((white - np.outer(ones, slope)) ** 2, axis=0) + 1e-200
        if not within.all():  # a few counts can lie on a line by chance
            near, whole = np.abs(slopes[within]).mean(axis=0), np.abs(slopes).mean(axis=0)
            misfit += precision * (0.15 / freedom * np.where(near, near, whole)) ** 2
        variance = misfit / freedom / precision
        fit = math.lgamma(freedom / 2) - freedom / 2 * np.log(np.pi * misfit)
        fit -= np.log(np.diag(root)).sum() + np.log(precision) / 2
        fit += beyond[~within].sum(axis=0)
        total = np.logaddexp(total, fit)
        weight = np.exp(fit - total)
        mean += weight * (slope - mean)
        square += weight * (slope**2 + variance - square)
    return sizes * mean, sizes * np.sqrt(np.maximum(square - mean**2, 0.0))


def _log_densities_beyond(places: Vector, slopes: Matrix) -> Matrix:
    """Of each slope if it is out of reach, where a pole or a plateau may lie.

    It is then Cauchy around its inner neighbour, which says its order of magnitude and no more.
    """
    right, moves = (places[1:] > 0)[:, None], slopes != 0
    inner = np.arange(len(slopes)) - np.where(right[:, 0], 1, -1)
    previous = slopes[inner.clip(0, len(slopes) - 1)]
    # A flat stretch is no plateau if the output moves again further out: switches are just rare.
    resumes = np.where(right, moves[::-1].cumsum(axis=0)[::-1], moves.cumsum(axis=0)) > 0
    least = np.where(resumes & (previous == 0), 1.0, 1e-3) * np.abs(slopes).mean(axis=0)
    spread = np.abs(previous) + least + 1e-100
    # The 1 is for the prior: a stretch is more likely within reach.
    return np.asarray(-np.log(np.pi * (spread + (slopes - previous) ** 2 / spread)) - 1)


def _models(places: Vector) -> Iterator[tuple[Mask, Matrix]]:
    """The stretches within reach, and their slopes' covariance around that at 0, up to a factor."""
    ends, powers = np.maximum(np.abs(places[1:]), np.abs(places[:-1])), np.arange(2, _DEGREE + 2)
    reach = 2 * ends.max()
    while (within := ends <= 1.3 * reach).sum() >= _FEWEST_STRETCHES:
        scaled = places / reach
        rises = (np.diff(np.eye(len(places)), axis=0) / np.diff(scaled)[:, None])[within]
        terms = rises @ (scaled[:, None] ** powers / powers)
        # Households that pass or switch add up to a random walk. Rounding and fresh draws do not.
        for noise in (np.diag(1 / np.diff(scaled)[within]), rises @ rises.T):
            for signal in _SIGNALS:
                yield within, noise + signal**2 * terms @ terms.T
        reach /= 2
