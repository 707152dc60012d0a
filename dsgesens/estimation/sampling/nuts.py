"""PyMC's NUTS within each part of a mixture, with jumps between them. It imports PyMC."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.step_sizes import DualAverageAdaptation

from dsgesens.arrays import Matrix, Vector
from dsgesens.estimation.sampling.draws import SamplerSettings
from dsgesens.estimation.sampling.jumps import move_between, walk_within
from dsgesens.estimation.sampling.mixture import Mixture, Point, State
from dsgesens.estimation.sampling.pytensor_op import UNCOMPILED, LogDensity

_STATISTICS = {  # PyMC's names, and ArviZ's
    "energy": "energy",
    "max_energy_error": "max_energy_error",
    "mean_tree_accept": "acceptance_rate",
    "step_size": "step_size",
    "depth": "tree_depth",
    "tree_size": "n_steps",
    "reached_max_treedepth": "reached_max_treedepth",
}
_FEWEST_TO_LEARN = 50  # iterations, for coordinates or for a step size
_FEWEST_EXPECTED = 3  # draws, for a part to be kept
_SLIGHT = 0.005  # the share below which a part gets one round of the pilot


@dataclass
class _Walker:
    """What one chain needs for its steps."""

    mixture: Mixture
    random: np.random.Generator
    step_sizes: list[DualAverageAdaptation]  # for each part
    is_tuning: bool = True
    last: tuple[int, bytes, tuple[float, Vector]] | None = None


class _Density:
    """PyMC starts each trajectory by asking again for a point of the last one."""

    mixture: Mixture
    part: int
    seen: dict[bytes, tuple[float, Vector]]

    def __call__(self, z: Vector) -> tuple[float, Vector]:
        if (key := z.tobytes()) not in self.seen:
            self.seen[key] = self.mixture.value_and_grad(self.part, z)
        return self.seen[key]


class Nuts:
    """All chains and parts share one of PyMC's step methods, which is slow to build."""

    def __init__(self, mixture: Mixture, settings: SamplerSettings) -> None:
        self.mixture, self._settings, self._density = mixture, settings, _Density()
        size = len(mixture.unbounded)
        with pm.Model():
            pm.Potential("posterior", LogDensity(self._density)(pm.Flat("z", shape=size))[0])
            self._method = pm.NUTS(
                scaling=np.ones(size),  # the coordinates do the work of a mass matrix
                target_accept=settings.target_accept,
                compile_kwargs=UNCOMPILED,
            )
        self._step_sizes = [deepcopy(self._method.step_adapt) for _ in mixture.parts]
        self._rounds = _pilot_rounds(settings.tune)

    def run_pilot(
        self,
        random: np.random.Generator,
        tick: Callable[[], None],
        is_news: Callable[[Matrix], bool],
    ) -> bool:
        """Each round refits and weighs each part, and drops those with hardly any mass.

        It gives up, and returns False, as soon as a part's draws of u are news to the search.
        """
        ends = [self.mixture.to_u(k, self.mixture.starting_point(k, random)) for k in self._parts]
        least = min(_SLIGHT / 2, _FEWEST_EXPECTED / (self._settings.chains * self._settings.draws))
        for turn, iterations in enumerate(self._rounds):
            mixture, parts = self.mixture, list(self.mixture.parts)
            walker = _Walker(mixture, random, self._step_sizes)
            for k in self._parts:
                if turn and mixture.log_weights[k] < np.log(_SLIGHT):
                    continue
                states = [(k, parts[k].coordinates.to_z(ends[k]))]
                for _ in range(iterations):
                    states.append(self._step(walker, walk_within(mixture, states[-1], random))[0])
                    tick()
                u = mixture.to_u(k, np.array([z for _, z in states[iterations // 5 :]]))
                if is_news(u):
                    return False
                parts[k], ends[k] = mixture.refitted(k, u), u[-1]
                # Dual averaging is drawn to ten times its first step. Near the answer it can be
                # steadier than PyMC's, whose swings end in needlessly short steps.
                step, target = self._step_sizes[k].current(False), self._settings.target_accept
                self._step_sizes[k] = DualAverageAdaptation(step / 10, target, 0.2, 0.75, 10)
            kept = np.flatnonzero(Mixture(mixture.unbounded, parts).log_weights > np.log(least))
            self.mixture = Mixture(mixture.unbounded, [parts[k] for k in kept])
            ends, self._step_sizes = [ends[k] for k in kept], [self._step_sizes[k] for k in kept]
        return True

    def chain(self, random: np.random.Generator, number: int) -> Iterator[list[Point]]:
        """Each draw's u and statistics, after an empty list for each step of tuning."""
        mixture = self.mixture
        walker = _Walker(mixture, random, deepcopy(self._step_sizes))
        states = [(k, mixture.starting_point(k, random)) for k in self._parts]
        # The chains start in different parts, as far as the weights allow.
        share = (number + 0.5) / self._settings.chains
        own = int(np.searchsorted(np.exp(mixture.log_weights).cumsum(), share))
        for k in self._tuning():
            states[k] = self._step(walker, walk_within(mixture, states[k], random))[0]
            yield []
        state, walker.is_tuning = states[own], False
        for _ in range(self._settings.draws):
            state, statistics = self._step(walker, move_between(mixture, state, random))
            yield [(mixture.to_u(*state), statistics)]

    @property
    def _parts(self) -> range:
        return range(len(self.mixture))

    def _tuning(self) -> list[int]:
        """The part of each of a chain's own steps of tuning."""
        left = self._settings.tune - sum(self._rounds)
        each = max(left // len(self.mixture), min(left, _FEWEST_TO_LEARN))
        return [k for k in self._parts for _ in range(each)]

    def _step(self, walker: _Walker, state: State) -> tuple[State, dict[str, Any]]:
        (k, z), method, density = state, self._method, self._density
        density.mixture, density.part, density.seen = walker.mixture, k, {}
        if walker.last is not None and walker.last[0] == k:
            density.seen[walker.last[1]] = walker.last[2]
        method.rng = method.potential.rng = walker.random
        method.step_adapt, method.tune = walker.step_sizes[k], walker.is_tuning
        method.iter_count = 0  # it limits the depth in tuning, and must not count other chains
        point, (theirs,) = method.step({"z": z})
        z = np.array(point["z"])
        walker.last = k, z.tobytes(), density(z)
        # PyMC calls both a divergence. Only a step to a point with no solution has infinite energy.
        at_boundary = bool(np.isinf(theirs["max_energy_error"]))
        mishaps = {"diverging": theirs["diverging"] and not at_boundary, "at_boundary": at_boundary}
        return (k, z), mishaps | {name: theirs[key] for key, name in _STATISTICS.items()}


def _pilot_rounds(tune: int) -> list[int]:
    """Iterations of the warm-up that one chain runs for all. The rest sets each one's step size."""
    shared = tune - max(tune // 4, _FEWEST_TO_LEARN)
    if shared >= 3 * _FEWEST_TO_LEARN:
        return [shared // 3, shared - shared // 3]
    return [shared] if shared >= _FEWEST_TO_LEARN else []
