"""How the policy answers to residuals in the linearised equations: its derivatives and its errors.

With W = B + A X, F = -inv(W) A and P the states' rows of the policy, a residual r moves it by

    d policy = -inv(W) r + F dX P

whose forward-looking rows are a Stein equation in dX. Everything here is in the model's `Units`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Matrix, Stack, Vector
from dsgesens.dsge.solver.cyclic_reduction import responses
from dsgesens.dsge.solver.structure import Structure
from dsgesens.numerics.elimination import solve_in_place
from dsgesens.numerics.triangular import stein_solutions

_ROUNDING = 1e-13  # of the terms behind an entry
_MOST_STEPS, _UNSETTLED = 6, 1e-5


def dense_jacobian(structure: Structure, entries: Vector) -> Matrix:
    jacobian = np.zeros((len(structure.names), structure.width))
    jacobian[structure.rows, structure.columns] = entries
    return jacobian


@dataclass(frozen=True)
class Linearised:
    structure: Structure
    inverse: Matrix  # -inv(W)
    feedback: Matrix  # F
    transition: Matrix  # P

    @classmethod
    def at(cls, structure: Structure, jacobian: Matrix, policy: Matrix) -> Linearised:
        forward, states, count = structure.forward, structure.states, len(structure.names)
        future = jacobian[:, count : count + len(forward)]
        system = np.hstack([jacobian[:, :count], -np.eye(count)])
        system[:, states] += future @ policy[forward, : len(states)]
        solve_in_place(system)
        inverse = system[:, count:].copy()
        return cls(structure, inverse, inverse @ future, policy[states])

    def with_expectations(self, direct: Stack) -> Stack | None:
        """The whole changes, from their first terms. None on the border of determinacy."""
        forward, count = self.structure.forward, len(self.structure.states)
        rules = np.ascontiguousarray(direct[:, forward, :count])
        found = stein_solutions(self.feedback[forward], self.transition[:, :count], rules)
        return None if found is None else direct + self.feedback @ (found @ self.transition)


def polish(structure: Structure, jacobian: Matrix, policy: Matrix) -> tuple[Matrix, Matrix] | None:
    """Newton's method: the policy with exact zeros, and the size of the terms behind each entry.

    A unit root makes an error of any size count, and a repeated one magnifies it. The sizes are the
    answers to two residuals that follow no pattern, each as large as the terms of its equation.
    """
    forward, states = structure.forward, structure.states
    patterns = np.cos(np.arange(2.0 * policy.size) ** 2).reshape(2, *policy.shape)
    for _ in range(_MOST_STEPS):
        near = Linearised.at(structure, jacobian, policy)
        residuals = jacobian @ responses(policy, forward, states)
        terms = np.abs(jacobian) @ responses(np.abs(policy), forward, states)
        changes = near.with_expectations(near.inverse @ [residuals, *(patterns * terms)])
        if changes is None:
            return None
        step, effects = np.abs(changes[0]), np.abs(changes[1:]).sum(axis=0)
        policy = policy + changes[0]
        if (step <= _ROUNDING * (1 + 100 * effects)).all():
            break
    # An entry of which the last step leaves not two digits was an error.
    sizes = np.minimum(effects, 1.0)
    policy[np.abs(policy) <= np.maximum(_ROUNDING * sizes, 100 * step)] = 0.0
    is_settled = step.max(initial=0.0) <= _UNSETTLED * max(np.abs(policy).max(initial=0.0), 1.0)
    return (policy, np.maximum(sizes, np.abs(policy))) if is_settled else None
