"""Exact derivatives of the steady state and the policy, in forward and reverse mode.

The policy solves Jacobian @ responses = 0, so it answers to the residual dJacobian @ responses as
`policy` describes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Indices, Mask, Matrix, Stack, Vector
from dsgesens.dsge.solver.cyclic_reduction import responses
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.interpreter import pull_adjoints, push_tangents
from dsgesens.dsge.solver.policy import Linearised, dense_jacobian
from dsgesens.dsge.solver.static import equation_sizes, significant, solve_static
from dsgesens.errors import DeterminacyError
from dsgesens.numerics.dual import Dual
from dsgesens.numerics.elimination import solve_in_place
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.products import multiply, multiply_add
from dsgesens.numerics.triangular import stein_solutions

_BORDERLINE = "the solution has no derivative here: it is on the border of determinacy."


@dataclass(frozen=True)
class Tangents:
    """Derivatives of a point along some directions, which are the last axis of `nodes`."""

    point: Point
    nodes: Matrix
    policy: Stack
    finite: Mask  # by direction; the others are zeroed
    # By direction: the file's steady-state formulas stop solving the model, and were corrected.
    corrected: Mask

    def of(self, nodes: Indices) -> Dual:
        """A matrix of nodes, with its derivatives."""
        return Dual(self.point.values[nodes], self.nodes[nodes].transpose(-1, *range(nodes.ndim)))


def differentiate(point: Point, input_tangents: Matrix) -> Tangents:
    """Forward mode through the steady state and the policy, by the implicit function theorem.

    `input_tangents` has a row for each of `program.moving`, and a column for each direction.
    """
    point = point.for_unit_roots()
    program, values = point.program, point.values
    nodes = np.zeros((program.tape.primal, input_tangents.shape[1]))
    nodes[program.moving] = input_tangents
    push_tangents(program.tape.code, values, nodes)
    corrected = np.zeros(nodes.shape[1], np.bool_)
    definition = program.definition
    if nodes.size and (not definition.steady_state_is_given or definition.check_steady_state):
        moving = np.ones_like(corrected)
        if definition.steady_state_is_given:
            moving = corrected = _breaks_steady_state(point, nodes)
        if moving.any():
            drift = np.where(moving, nodes[program.residuals], 0.0)
            with np.errstate(invalid="ignore"):
                nodes[program.offsets] -= solve_static(program, values, point.units.levels, drift)
            push_tangents(program.tape.code, values, nodes)
    results = [program.structure.nodes, program.means, program.trends, program.shock_sizes]
    results += [program.shock_covariance.ravel(), program.measurement_covariance.ravel()]
    finite = np.asarray(np.isfinite(nodes[np.concatenate(results)]).all(axis=0))
    nodes[:, ~finite] = 0.0
    policy = _policy_tangents(point, nodes[program.structure.nodes])
    return Tangents(point, nodes, policy, finite, corrected)


def _breaks_steady_state(point: Point, nodes: Matrix) -> Mask:
    """A formula may hold only at the file's value of a parameter, as when it assumes sigma = 1."""
    program, values, scaling = point.program, point.values, point.units.levels
    drifts = np.abs(nodes[program.residuals])
    if not drifts.any():
        return np.zeros(nodes.shape[1], np.bool_)
    # How fast each equation's terms move along each direction, whatever the parameter's units.
    speeds = np.abs(nodes[: program.static_stop])
    push_tangents(program.tape.code, np.abs(significant(program, values, scaling)), speeds)
    speeds, sizes = speeds[program.residuals], equation_sizes(program, values, scaling)[:, None]
    with np.errstate(over="ignore"):
        pace = np.nan_to_num(speeds / sizes, posinf=0.0).max(axis=0)
        return np.asarray((np.minimum(drifts, speeds) / sizes).max(axis=0) > 1e-7 * pace)


def _policy_tangents(point: Point, entry_tangents: Matrix) -> Stack:
    structure, units = point.program.structure, point.units
    tangents = np.zeros((entry_tangents.shape[1], *point.policy.shape))
    if not tangents.size:
        return tangents
    jacobian = dense_jacobian(structure, point.values[structure.nodes] * units.entries)
    policy = point.policy / units.policy
    near = Linearised.at(structure, jacobian, policy)
    response = responses(policy, structure.forward, structure.states)
    for tangent, entries in zip(tangents, entry_tangents.T * units.entries, strict=True):
        moved = np.flatnonzero(entries)
        weighted = near.inverse[:, structure.rows[moved]] * entries[moved]
        tangent += weighted @ response[structure.columns[moved]]
    found = near.with_expectations(tangents)
    if found is None:
        raise DeterminacyError(f"{point.program.definition.name}: {_BORDERLINE}")
    found *= units.policy
    return found


@kernel
def _pull_present(
    rows: Indices,
    columns: Indices,
    entries: Vector,
    forward: Indices,
    states: Indices,
    policy: Matrix,
    policy_adjoint: Matrix,
    to_units: Vector,
    from_units: Matrix,
) -> tuple[Matrix, Matrix, Matrix, Matrix, Stack]:
    """The responses, [. | selector | multiplier], and the Stein equation of X's adjoint."""
    policy = policy / from_units
    (count, causes), nf, nb = policy.shape, len(forward), len(states)
    # Solve W' [selector | multiplier] = -[rows of f | adjoint]: F' is then A' times the first part.
    system, future = np.zeros((count, count + nf + causes)), np.zeros((nf, count))
    for k in range(len(entries)):
        row, column, entry = rows[k], columns[k], entries[k] * to_units[k]
        if column < count:
            system[column, row] += entry
        elif column < count + nf:
            future[column - count, row] = entry
            for j in range(nb):
                system[states[j], row] += entry * policy[forward[column - count], j]
    for i in range(nf):
        system[forward[i], count + i] = -1.0
    for i in range(count):
        for j in range(causes):
            system[i, count + nf + j] = -policy_adjoint[i, j] * from_units[i, j]
    if solve_in_place(system) == 0.0:
        system.fill(np.nan)

    transition = np.empty((causes, nb))
    for i in range(nb):
        for j in range(causes):
            transition[j, i] = policy[states[i], j]
    feedback, through_future = np.empty((nf, nf)), np.empty((nf, causes))
    rule_adjoint = np.empty((1, nf, nb))
    multiply(feedback, future, system[:, count : count + nf])
    multiply(through_future, future, system[:, count + nf :])
    multiply(rule_adjoint[0], through_future, transition)
    return responses(policy, forward, states), system, feedback, transition[:nb], rule_adjoint


@kernel
def _pull_entries(
    rows: Indices,
    columns: Indices,
    nodes: Indices,
    to_units: Vector,
    response: Matrix,
    system: Matrix,
    rule_adjoint: Stack,
    adjoints: Vector,
) -> None:
    count, (_, nf, nb) = len(system), rule_adjoint.shape
    selector, multiplier = system[:, count : count + nf], system[:, count + nf :]
    multiply_add(multiplier[:, :nb], multiplier[:, :nb], 1.0, selector, rule_adjoint[0])
    for k in range(len(nodes)):
        total = 0.0
        for j in range(response.shape[1]):
            total += multiplier[rows[k], j] * response[columns[k], j]
        adjoints[nodes[k]] += total * to_units[k]


def pull_back(point: Point, policy_adjoint: Matrix, adjoints: Vector) -> None:
    """Move the policy's adjoint, and those of nodes in `adjoints`, onto the tape's inputs."""
    program, structure, units = point.program, point.program.structure, point.units
    pattern = structure.rows, structure.columns
    model = *pattern, point.values[structure.nodes], structure.forward, structure.states
    response, system, *stein = _pull_present(
        *model, point.policy, policy_adjoint, units.entries, units.policy
    )
    on_rule = stein_solutions(*stein)
    if on_rule is None:
        raise DeterminacyError(f"{program.definition.name}: {_BORDERLINE}")
    _pull_entries(*pattern, structure.nodes, units.entries, response, system, on_rule, adjoints)
    pull_adjoints(program.tape.code, point.values, adjoints)
    if not program.definition.steady_state_is_given:
        on_offsets = adjoints[program.offsets, None]
        multipliers = solve_static(program, point.values, units.levels, on_offsets, transposed=True)
        np.subtract.at(adjoints, program.residuals, multipliers[:, 0])
        pull_adjoints(program.tape.code, point.values, adjoints)
