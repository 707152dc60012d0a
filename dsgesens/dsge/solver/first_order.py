"""From parameter values to the first-order solution, or to the reason why there is none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge.solver.cyclic_reduction import cyclic_reduction, solve_for_present
from dsgesens.dsge.solver.gensys import Determinacy, gensys
from dsgesens.dsge.solver.interpreter import evaluate
from dsgesens.dsge.solver.program import Program
from dsgesens.dsge.solver.steady_state import (
    check_steady_state,
    describe_equation,
    find_steady_state,
)
from dsgesens.dsge.solver.structure import Structure
from dsgesens.errors import DeterminacyError, SolutionError


@dataclass(frozen=True)
class Point:
    """A program solved at one set of parameter values: y(t) = policy @ [b(t-1), e(t)]."""

    program: Program
    values: Vector  # of the tape's nodes
    policy: Matrix

    @property
    def rule(self) -> Matrix:
        """X in f(t) = X b(t-1)."""
        structure = self.program.structure
        return np.ascontiguousarray(self.policy[structure.forward, : len(structure.states)])


@dataclass(frozen=True)
class Neighbour:
    """What a solution passes on to the search for one at other parameter values."""

    offsets: Vector
    rule: Matrix

    @classmethod
    def of(cls, point: Point) -> Neighbour:
        return cls(point.values[point.program.offsets], point.rule)


def solve(program: Program, values: Vector, neighbour: Neighbour | None = None) -> Point:
    """`values` has the tape's constants and inputs, and is filled in.

    With a neighbour cyclic reduction goes first, and Gensys sees only what it cannot verify.
    """
    definition, tape = program.definition, program.tape
    if not definition.steady_state_is_given:
        find_steady_state(program, values, neighbour.offsets if neighbour else None)
    evaluate(tape.code, values, len(values))
    if definition.steady_state_is_given and definition.check_steady_state:
        check_steady_state(program, values)
    if program.loglinear:
        _check_positive(program, values)
    if program.correlated:
        _check_correlations(program, values)
    structure = program.structure
    entries = values[structure.nodes]
    policy = _reduce(structure, entries, neighbour.rule) if neighbour else None
    if policy is None:
        policy = _solve_by_gensys(program, entries)
    return Point(program, values, policy)


def dense_jacobian(structure: Structure, entries: Vector) -> Matrix:
    jacobian = np.zeros((len(structure.names), structure.width))
    jacobian[structure.rows, structure.columns] = entries
    return jacobian


def _reduce(structure: Structure, entries: Vector, guess: Matrix) -> Matrix | None:
    policy = np.empty((len(structure.names), len(structure.states) + structure.shock_count))
    pattern = (structure.rows, structure.columns)
    solved = cyclic_reduction(*pattern, entries, structure.forward, structure.states, guess, policy)
    return policy if solved else None


def _solve_by_gensys(program: Program, entries: Vector) -> Matrix:
    structure = program.structure
    if not np.isfinite(entries).all():
        raise _not_differentiable(program, entries)
    jacobian = dense_jacobian(structure, entries)
    verdict = gensys(jacobian, structure.forward, structure.states)
    if verdict.rule is None:
        kind = SolutionError if verdict.moduli is None else DeterminacyError
        raise kind(f"{program.definition.name}: {_explain(program, verdict, jacobian)}")
    policy = _reduce(structure, entries, verdict.rule)  # gains the digits that QZ loses
    if policy is not None:
        return policy
    pattern = (structure.rows, structure.columns)
    if not solve_for_present(*pattern, entries, structure.states, verdict.rule, jacobian):
        reason = _dependence(program, dense_jacobian(structure, entries))
        raise SolutionError(f"{program.definition.name}: {reason}")
    return jacobian[:, len(structure.names) + len(structure.forward) :].copy()


def _check_positive(program: Program, values: Vector) -> None:
    variables = program.definition.variables
    levels = values[program.steady_state[: len(variables)]]
    if not levels.min() > 0:
        names = ", ".join([variables[i] for i in np.flatnonzero(~(levels > 0))][:8])
        raise SolutionError(
            f"{program.definition.name}: loglinear needs a positive steady state for every "
            f"variable, and these have none: {names}."
        )


def _check_correlations(program: Program, values: Vector) -> None:
    covariances = {
        "shocks": program.shock_covariance,
        "measurement errors": program.measurement_covariance,
    }
    for kind, nodes in covariances.items():
        scales = np.sqrt(np.abs(values[np.diag(nodes)])) + 1e-150
        correlations = values[nodes] / scales / scales[:, None]
        if not np.isfinite(correlations).all() or (np.linalg.eigvalsh(correlations) < -1e-12).any():
            raise SolutionError(
                f"{program.definition.name}: the correlations of the {kind} are impossible "
                "together: their matrix is not positive semi-definite."
            )


def _not_differentiable(program: Program, entries: Vector) -> SolutionError:
    structure = program.structure
    first = np.flatnonzero(~np.isfinite(entries))[0]
    row = int(structure.rows[first])
    names = (*structure.names, "a shock")
    name = names[structure.variable_of_column()[structure.columns[first]]]
    return SolutionError(
        f"{describe_equation(row, program.definition.equations[row])} has no finite derivative "
        f"with respect to {name} at the steady state. Look for a division by 0, or a log or "
        "power of a value that is 0 or negative."
    )


def _explain(program: Program, verdict: Determinacy, jacobian: Matrix) -> str:
    if verdict.moduli is None:
        return _dependence(program, jacobian)
    unstable, forward = verdict.unstable_count, len(program.structure.forward)
    if verdict.exists:
        problem = "indeterminacy: there are many stable solutions"
    else:
        problem = "there is no stable solution"
    if unstable == forward:
        problem += ", as the rank condition fails"
    nearest = np.sort(verdict.moduli[np.argsort(np.abs(verdict.moduli - 1))[:4]])
    return (
        f"{problem}.\n  Eigenvalues outside the unit circle: {unstable}. "
        f"Forward-looking variables: {forward}.\n"
        f"  Moduli nearest 1: {', '.join(f'{modulus:.7g}' for modulus in nearest)}."
    )


def _dependence(program: Program, jacobian: Matrix) -> str:
    """Dependent equations make B + A z + C / z singular at every z, so look at any one."""
    structure, equations = program.structure, program.definition.equations
    count, nf, nb = len(structure.names), len(structure.forward), len(structure.states)
    matrix = jacobian[:, :count].copy()
    matrix[:, structure.forward] += jacobian[:, count : count + nf] * 1.37
    matrix[:, structure.states] += jacobian[:, count + nf : count + nf + nb] / 1.37
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-13)
    left, _, right = np.linalg.svd(matrix)
    rows = np.flatnonzero(np.abs(left[: len(equations), -1]) > 1e-6).tolist()
    names = [structure.names[column] for column in np.flatnonzero(np.abs(right[-1]) > 1e-6)]
    places = "".join(f"\n  {describe_equation(row, equations[row])}" for row in rows[:6])
    return (
        f"the equations do not determine {', '.join(names[:8])}. "
        f"Once linearised, these repeat each other or vanish:{places}"
    )
