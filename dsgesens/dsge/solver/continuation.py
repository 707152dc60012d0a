"""Follows a steady state to other parameters. A new search there could find another one."""

from __future__ import annotations

from dataclasses import dataclass

from dsgesens.arrays import Vector
from dsgesens.dsge.solver.program import Program
from dsgesens.dsge.solver.static import Scaling, is_singular, newton, orientation, static_units

_SHORTEST, _CROSSING = 2.0**-10, 2.0**-6  # shares of the way
_MOST_STEPS = 60


@dataclass(frozen=True)
class SteadyBranch:
    """The steady states that are connected to a known one."""

    program: Program
    values: Vector  # of the tape, at the known one
    scaling: Scaling
    sign: float  # its orientation

    @classmethod
    def through(cls, program: Program, values: Vector) -> SteadyBranch | None:
        """None if there is no search for a steady state, or Newton's method cannot leave it."""
        if program.definition.linear or program.definition.steady_state_is_given:
            return None
        scaling = static_units(program, values)
        if is_singular(program, values, scaling):
            return None
        return cls(program, values, scaling, orientation(program, values, scaling))

    def follow(self, values: Vector) -> Vector | None:
        """The offsets at the inputs in `values`, by Newton's method in as few stages as it needs.

        A stage costs microseconds, where a search from initval can take a second. A long stage
        that changes the orientation may have jumped to another branch. A short one has only
        crossed a singular point, as when a root passes 1.
        """
        program, trial = self.program, values.copy()
        way = values[program.moving] - self.values[program.moving]
        offsets, sign, left, step = self.values[program.offsets], self.sign, 1.0, 1.0
        for _ in range(_MOST_STEPS):
            trial[program.moving] = values[program.moving] - (left - step) * way
            trial[program.offsets] = offsets
            is_solved = newton(program, trial, self.scaling)
            reached = orientation(program, trial, self.scaling) if is_solved else 0.0
            if reached == sign or (is_solved and step <= _CROSSING):
                offsets, sign, left = trial[program.offsets], reached, left - step
                if left == 0:
                    return offsets
                step = min(2 * step, left)
            elif (step := step / 2) < _SHORTEST:
                break
        return None
