"""Which parameters have no effect on the likelihood, or one too small to count.

The measures scale every parameter's information to 1. One of 1e-128 would then be as good a rival
to the others as any, by moves of 1e64 for which the quadratic means nothing. So it must be 0. But
the information alone is small for a parameter in small units too, and tells nothing without a
scale. With I s**2 for the effect of a move by s, a parameter has none in any of these cases:

- I is rounding noise: it changes when it is computed with other rounding.
- The effect of its own size is slight, and I changes over that distance. So the size is its scale,
  and the quadratic fails long before the data could tell anything. A value that is only near 0
  does not pass, as the information is the same all around it.
- The effect of its prior's spread or its range, or of a calibrated value's size, is below rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dsgesens.arrays import Indices, Mask, Vector
from dsgesens.dsge.density import KalmanLikelihood
from dsgesens.errors import SolutionError
from dsgesens.estimation.sizes import stated_sizes

_SUSPECT = 1e-4
_SLIGHT = 1e-8  # its standard deviation, with all others known, is 10,000 times its size
_EPSILON = float(np.finfo(float).eps)

Diagonal = Callable[[KalmanLikelihood, float], Vector]  # I at the density's values, per some unit


def without_effect(
    density: KalmanLikelihood, x: Vector, diagonal: Vector, recompute: Diagonal
) -> Mask:
    """Which of x have no effect, given the diagonal of their information."""
    effects = diagonal * x**2
    silent = diagonal <= 0
    if not (~silent & (effects < _SUSPECT)).any():
        return silent
    lines = {line.name: line for line in density.evaluator.program.definition.estimated}
    for k in np.flatnonzero(~silent & (effects < _EPSILON)):
        if line := lines.get(density.names[k]):
            size = max(stated_sizes(line)[1:])
            silent[k] = size > 0 and diagonal[k] * size**2 < _EPSILON
        else:  # a value such as 1e-20 is written to mean 0, and is no scale
            silent[k] = effects[k] < _EPSILON**2 and abs(x[k]) > _EPSILON

    def changes(chosen: Indices, values: Vector, unit: float = 1.0) -> Mask:
        with suppress(SolutionError):  # there may be no solution so near
            again = recompute(density.moved([density.names[k] for k in chosen], values), unit)
            return np.asarray(np.abs(again / diagonal[chosen] - 1) > 1e-2)
        return np.zeros(len(chosen), np.bool_)

    values, inputs = density.evaluator.values.copy(), density.evaluator.program.inputs
    values[density.nodes] = x
    for k in np.flatnonzero(~silent & (effects < _SLIGHT) & (x != 0)):
        moved = values.copy()
        moved[density.nodes[k]] /= 2
        silent[k] = changes(np.array([k]), moved)[0]
    # Round values stay, since a model may test for them or need them for a unit root.
    movable, random = inputs[values[inputs] * 64 % 1 != 0], np.random.default_rng(0)
    for unit in (1.37, 0.71):
        if len(suspects := np.flatnonzero(~silent & (effects < _SUSPECT))):
            moved = values.copy()
            moved[movable] *= 1 + 1e-14 * random.uniform(-1, 1, len(movable))
            silent[suspects] = changes(suspects, moved, unit)
    return silent
