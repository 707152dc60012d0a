"""Follows the steady state from a solved point to parameters far from it."""

from __future__ import annotations

from dsgesens.arrays import Vector
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.static import newton

_SHORTEST = 2.0**-10  # share of the way
_MOST_STEPS = 60


def follow_steady_state(start: Point, values: Vector) -> Vector | None:
    """The offsets at the inputs in `values`, by Newton's method in as few stages as it needs.

    A stage costs microseconds, where a search from initval can take a second.
    """
    program, trial = start.program, values.copy()
    way = values[program.moving] - start.values[program.moving]
    offsets, left, step = start.values[program.offsets], 1.0, 1.0
    for _ in range(_MOST_STEPS):
        trial[program.moving] = values[program.moving] - (left - step) * way
        trial[program.offsets] = offsets
        if newton(program, trial, start.units.levels):
            offsets, left = trial[program.offsets], left - step
            if left == 0:
                return offsets
            step = min(2 * step, left)
        elif (step := step / 2) < _SHORTEST:
            break
    return None
