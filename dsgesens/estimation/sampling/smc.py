"""PyMC's SMC, tempered from a Student's t in each part to the posterior. It imports PyMC.

From the prior it would lose narrow modes, and take many stages to reach the prior's tail.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pymc as pm
from scipy import special

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.sampling.draws import SamplerSettings
from dsgesens.estimation.sampling.jumps import move_between, offered
from dsgesens.estimation.sampling.mixture import Mixture, Point, State
from dsgesens.estimation.sampling.pytensor_op import UNCOMPILED, LogDensity

_FREEDOM = 4.0
_ACCEPTED = 0.3  # the share of steps that their length aims at
_MOST_SWEEPS = 200


class Smc:
    def __init__(self, mixture: Mixture, settings: SamplerSettings) -> None:
        self.mixture, self._draws, self._chances = mixture, settings.draws, offered(mixture)
        self._cuts = special.ndtri(self._chances[:-1].cumsum())
        # The particles' correlation with where tempering left them, allowing for its noise
        self._forgotten = min(0.15 + 3 / settings.draws**0.5, 0.9)

    def chain(self, random: np.random.Generator, number: int) -> Iterator[list[Point]]:
        """All draws come at the end, after an empty list for each sweep.

        PyMC's moves are from one normal, and leave the particles short of the tails. Metropolis
        sweeps therefore follow, until the particles have forgotten where they were.
        """
        states = self._tempered(random)
        lengths: Vector = np.ones(len(self.mixture))
        values = [self.mixture.value(*state) for state in states]
        first, sweeps = self._marks(states, values), 0
        while np.mean(first * self._marks(states, values), axis=0).max() > self._forgotten:
            if (sweeps := sweeps + 1) > _MOST_SWEEPS:
                raise DsgesensError(
                    f"SMC cannot sample this posterior: after {_MOST_SWEEPS} moves, its particles "
                    "still depend on where they began. Leave out the method, as NUTS follows the "
                    "gradient."
                )
            lengths = self._sweep(states, values, lengths, random)
            yield []
        for _ in range(2 * sweeps):  # the tails fill more slowly than that correlation shows
            self._sweep(states, values, lengths, random)
            yield []
        yield [(self.mixture.to_u(*state), {}) for state in states]

    def _sweep(
        self, states: list[State], values: list[float], lengths: Vector, random: np.random.Generator
    ) -> Vector:
        """Moves each particle in place, and returns a better length of step for each part."""
        excess, counts = np.zeros(len(lengths)), np.ones(len(lengths))
        for i, state in enumerate(states):
            k, z = move_between(self.mixture, state, random)
            if k != state[0] or z is not state[1]:
                states[i], values[i] = (k, z), self.mixture.value(k, z)
            # A Crank-Nicolson step, whose proposal leaves the t as it is
            scale = np.sqrt((_FREEDOM + z @ z) / random.chisquare(_FREEDOM + len(z)))
            noise = scale * random.standard_normal(len(z))
            trial = np.sqrt(1 - lengths[k] ** 2) * z + lengths[k] * noise
            reached = self.mixture.value(k, trial)
            is_taken = np.log(random.uniform()) < reached - values[i] - _log_t(trial) + _log_t(z)
            if is_taken:
                states[i], values[i] = (k, trial), reached
            excess[k], counts[k] = excess[k] + float(is_taken) - _ACCEPTED, counts[k] + 1
        return np.minimum(lengths * np.exp(2 * excess / counts), 1.0)

    def _tempered(self, random: np.random.Generator) -> list[State]:
        with _quiet(), pm.Model():
            w = pm.Normal("w", shape=2 + len(self.mixture.unbounded))
            pm.Potential("ratio", LogDensity(self._log_ratio)(w)[0])
            result = pm.sample_smc(
                self._draws,
                chains=1,
                cores=1,
                random_seed=int(random.integers(2**30)),
                progressbar=False,
                compute_convergence_checks=False,
                compile_kwargs=dict(UNCOMPILED),
            )
        return [self._state(w) for w in result.posterior["w"].to_numpy()[0]]

    def _state(self, w: Vector) -> State:
        """Of a standard normal w: one number chooses the part, and one makes the rest a t."""
        precision = special.chdtri(_FREEDOM, special.ndtr(min(w[1], 7.0))) / _FREEDOM
        return int(np.searchsorted(self._cuts, w[0])), w[2:] / np.sqrt(precision)

    def _log_ratio(self, w: Vector) -> tuple[float, Vector]:
        """It has no gradient. SMC multiplies it by 0 at first, so -inf would give NaN."""
        k, z = self._state(w)
        return max(self.mixture.value(k, z) - _log_t(z) - np.log(self._chances[k]), -1e100), w[:0]

    def _marks(self, states: list[State], values: list[float]) -> Matrix:
        """Each particle's u and log-density, standardised."""
        marks = np.column_stack([[self.mixture.to_u(*state) for state in states], values])
        return np.asarray((marks - marks.mean(axis=0)) / np.maximum(marks.std(axis=0), 1e-300))


def _log_t(z: Vector) -> float:
    return float(-(_FREEDOM + len(z)) / 2 * np.log(_FREEDOM + z @ z))


@contextmanager
def _quiet() -> Iterator[None]:
    """PyMC would report on w, which means nothing to the user."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
