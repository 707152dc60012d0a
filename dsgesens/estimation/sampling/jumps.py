"""Metropolis moves that cross the valleys which NUTS cannot."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import special

from dsgesens.arrays import Vector
from dsgesens.estimation.sampling.mixture import Mixture, State
from dsgesens.estimation.sampling.unbounded import CELLS, Unbounded

_TRIES = 3  # each costs a value, where a step of NUTS costs about 15 gradients


def offered(mixture: Mixture) -> Vector:
    """How often to propose each part: more evenly than by the weights, which may be far too low."""
    return np.asarray(special.softmax(mixture.log_weights / 2))


def move_between(mixture: Mixture, state: State, random: np.random.Generator) -> State:
    """Each of these moves leaves the joint density of the part and its z as it is."""
    if len(mixture) == 1:
        return walk_within(mixture, state, random)
    k, z = _jump(mixture, state, random)
    target, start = mixture.unbounded, mixture.to_u(k, z)
    u = _walk(target.value, target, start, random)
    # Given u, the part is drawn from the responsibilities, so overlapping ones mix freely.
    j = int(random.choice(len(mixture), p=np.exp(mixture.responsibilities(u)[0])))
    return (k, z) if j == k and u is start else (j, mixture.parts[j].coordinates.to_z(u))


def _jump(mixture: Mixture, state: State, random: np.random.Generator) -> State:
    """To the same z in another part, or to -z, as modes are often mirror images.

    If both are normal in z, it is accepted by their masses alone, whatever their widths.
    """
    (k, z), chances, sign = state, offered(mixture), 1
    weight = cache(lambda part, way: mixture.value(part, way * z) - np.log(chances[part]))
    parts, ways = random.choice(len(mixture), _TRIES, p=chances), random.choice([1, -1], _TRIES)
    for j, way in zip(parts.tolist(), ways.tolist(), strict=True):
        if j != k and np.log(random.uniform()) < weight(j, way) - weight(k, sign):
            k, sign = j, way
    return k, z if sign == 1 else -z


def walk_within(mixture: Mixture, state: State, random: np.random.Generator) -> State:
    """In and out of the spikes, without leaving the part."""
    k, start = state[0], mixture.to_u(*state)
    u = _walk(partial(mixture.value_in_u, k), mixture.unbounded, start, random)
    return state if u is start else (k, mixture.parts[k].coordinates.to_z(u))


def _walk(
    density: Callable[[Vector], float], target: Unbounded, u: Vector, random: np.random.Generator
) -> Vector:
    """Proposes each parameter that has a spike anew, from its density in a table."""
    value = density(u) if target.spikes else 0.0
    for place, chances in target.tables.items():
        trial, cell = u.copy(), random.choice(len(chances), p=chances)
        trial[place] = random.uniform(*CELLS[cell : cell + 2])
        if abs(u[place]) < CELLS[-1]:
            reached, own = density(trial), np.searchsorted(CELLS[1:], u[place])
            if np.log(random.uniform() * chances[cell] / chances[own]) < reached - value:
                u, value = trial, reached
    return u
