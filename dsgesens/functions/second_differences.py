"""The term that the robust curvature adds to J'WJ (Jørgensen 2021, eq. 4).

It is the Hessian of the scalar w'm(x), with w = Wg held at its value at the estimates.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.optimiser import Box
from dsgesens.functions.line import Evaluate, moved, offsets, slope_weights

Stencil = list[tuple[dict[int, float], float]]  # changes in x, and their weight


def hessian(
    evaluate: Evaluate, box: Box, x: Vector, steps: dict[int, float], weights: Vector
) -> Matrix:
    """In the parameters that `steps` has, in its order. It takes n(n + 1) evaluations."""
    rungs = {index: offsets(box, x, index, step) for index, step in steps.items()}
    stencils = {(i, i): _own(i, rungs[i]) for i in rungs}
    stencils |= {(i, j): _mixed(i, j, rungs[i], rungs[j]) for i, j in combinations(rungs, 2)}
    terms = [(pair, *term) for pair, stencil in stencils.items() for term in stencil]
    centre, *results = evaluate([x, *(moved(box, x, changes) for _, changes, _ in terms)])
    place = {index: k for k, index in enumerate(steps)}
    upper = np.zeros((len(steps), len(steps)))
    for ((i, j), _, weight), result in zip(terms, results, strict=True):
        if isinstance(result, DsgesensError):
            raise result
        upper[place[i], place[j]] += weight * (weights @ (result - np.asarray(centre)))
    return np.asarray(upper + np.triu(upper, 1).T)


def _own(index: int, rung: Sequence[float]) -> Stencil:
    a, b = rung
    return [({index: a}, 2 / (a * (a - b))), ({index: b}, 2 / (b * (b - a)))]


def _mixed(i: int, j: int, first: Sequence[float], second: Sequence[float]) -> Stencil:
    if first[0] * first[1] < 0 and second[0] * second[1] < 0:  # two corners are enough
        corners = [(a, b, 0.5 / (a * b)) for a, b in zip(first, second, strict=True)]
    else:
        along = [zip(rung, slope_weights(rung), strict=True) for rung in (first, second)]
        corners = [(a, b, u * v) for (a, u), (b, v) in product(*along)]
    return [
        term
        for a, b, weight in corners
        for term in (({i: a, j: b}, weight), ({i: a}, -weight), ({j: b}, -weight))
    ]
