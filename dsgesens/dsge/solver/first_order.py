"""From parameter values to the first-order solution, or to the reason why there is none."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge.solver.cyclic_reduction import cyclic_reduction, solve_for_present
from dsgesens.dsge.solver.gensys import Determinacy, gensys
from dsgesens.dsge.solver.interpreter import evaluate
from dsgesens.dsge.solver.policy import Linearised, dense_jacobian, polish
from dsgesens.dsge.solver.program import Program
from dsgesens.dsge.solver.static import significant, static_units
from dsgesens.dsge.solver.steady_state import (
    check_steady_state,
    describe_equation,
    find_steady_state,
)
from dsgesens.dsge.solver.structure import Structure
from dsgesens.dsge.solver.units import Units
from dsgesens.errors import DeterminacyError, SolutionError
from dsgesens.numerics.triangular import STABLE_BELOW, largest_root
from dsgesens.numerics.unit_roots import is_stationary


@dataclass(frozen=True)
class Point:
    """A program solved at one set of parameter values: y(t) = policy @ [b(t-1), e(t)]."""

    program: Program
    values: Vector  # of the tape's nodes
    policy: Matrix
    units: Units
    sizes: Matrix | None = None  # of the terms behind each entry of the policy, once it is polished

    def for_unit_roots(self) -> Point:
        """The same, but polished if there may be a unit root, where rounding errors would count."""
        structure = self.program.structure
        transition = self.policy[structure.states, : len(structure.states)]
        if self.sizes is not None or is_stationary(transition):
            return self
        entries, units = _significant_entries(self.program, self.values)
        jacobian = dense_jacobian(structure, entries * units.entries)
        found = polish(structure, jacobian, self.policy / units.policy)
        if found is None:  # on the border of determinacy
            return replace(self, sizes=np.abs(self.policy))
        return replace(self, policy=found[0] * units.policy, sizes=found[1] * units.policy)

    @property
    def rule(self) -> Matrix:
        """X in f(t) = X b(t-1)."""
        structure = self.program.structure
        return np.ascontiguousarray(self.policy[structure.forward, : len(structure.states)])


@dataclass(frozen=True)
class WarmStart:
    """What a solution passes on to the search for one at other parameter values."""

    offsets: Vector
    units: Units
    rule: Matrix  # in those units

    @classmethod
    def of(cls, point: Point) -> WarmStart:
        structure = point.program.structure
        rule = point.rule / point.units.policy[structure.forward, : len(structure.states)]
        return cls(point.values[point.program.offsets], point.units, rule)


def solve(program: Program, values: Vector, warm: WarmStart | None = None) -> Point:
    """Find the steady state and the policy. `values` has the tape's inputs, and is filled in.

    With a warm start cyclic reduction goes first, and Gensys sees only what it cannot verify.
    """
    definition, tape = program.definition, program.tape
    if not definition.steady_state_is_given:
        near = (warm.offsets, warm.units.levels) if warm else None
        find_steady_state(program, values, near)
    evaluate(tape.code, values, len(values))
    if definition.steady_state_is_given and definition.check_steady_state:
        check_steady_state(program, values)
    if program.loglinear:
        _check_positive(program, values)
    if program.correlated:
        _check_correlations(program, values)
    if warm:
        structure, units = program.structure, warm.units
        policy = _reduce(structure, values[structure.nodes], warm.rule, units)
        if policy is not None:
            return Point(program, values, policy, units)
    return _solve_by_gensys(program, values)


def _significant_entries(program: Program, values: Vector) -> tuple[Vector, Units]:
    """The Jacobian's entries, and the units. Rounding is 0, or it would become a coefficient."""
    levels = static_units(program, values)
    clean = significant(program, values, levels)
    return clean[program.structure.nodes], Units.of(program, clean, levels)


def _reduce(structure: Structure, entries: Vector, guess: Matrix, units: Units) -> Matrix | None:
    policy = np.empty(units.policy.shape)
    model = structure.rows, structure.columns, entries, structure.forward, structure.states
    return policy if cyclic_reduction(*model, guess, units.entries, units.policy, policy) else None


def _solve_by_gensys(program: Program, values: Vector) -> Point:
    structure, name = program.structure, program.definition.name
    if not np.isfinite(values[structure.nodes]).all():
        raise _not_differentiable(program, values[structure.nodes])
    with np.errstate(over="ignore", invalid="ignore"):
        entries, units = _significant_entries(program, values)
        jacobian = dense_jacobian(structure, entries * units.entries)
    if not np.abs(jacobian).max() < 1e50:  # it is about 1, unless the units overflow
        raise SolutionError(f"{name}: the coefficients are too far apart in size to solve it.")
    verdict = gensys(jacobian, structure.forward, structure.states)
    if verdict.rule is not None:
        policy = _reduce(structure, entries, verdict.rule, units)  # gains the digits that QZ loses
        if policy is not None:
            return Point(program, values, policy, units)
        present = np.empty(jacobian.shape)
        model = structure.rows, structure.columns, entries * units.entries, structure.states
        if solve_for_present(*model, verdict.rule, present):
            policy = present[:, len(structure.names) + len(structure.forward) :].copy()
            found = polish(structure, jacobian, policy)
            if found and _is_determinate(structure, jacobian, found[0]):
                policy, sizes = (each * units.policy for each in found)
                return Point(program, values, policy, units, sizes)
        elif verdict.exists:
            raise SolutionError(f"{name}: {_dependence(program, jacobian)}")
    kind = SolutionError if verdict.moduli is None else DeterminacyError
    raise kind(f"{name}: {_explain(program, verdict, jacobian)}")


def _is_determinate(structure: Structure, jacobian: Matrix, policy: Matrix) -> bool:
    """Whether the policy's roots are stable, and all the others are not.

    They are more precise than those of QZ, which mixes the model's blocks.
    """
    near = Linearised.at(structure, jacobian, policy)
    return (
        bool(np.isfinite(near.feedback).all())
        and largest_root(near.transition[:, : len(structure.states)]) < STABLE_BELOW
        and largest_root(near.feedback[structure.forward]) * STABLE_BELOW <= 1
    )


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
    if verdict.exists and verdict.unique:
        problem = "the roots near 1 are too close together to tell the stable from the unstable"
    elif verdict.exists:
        problem = "indeterminacy: there are many stable solutions"
    else:
        problem = "there is no stable solution"
    if unstable == forward and verdict.rule is None:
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
    left, _, right = np.linalg.svd(matrix)
    rows = np.flatnonzero(np.abs(left[: len(equations), -1]) > 1e-6).tolist()
    names = [structure.names[column] for column in np.flatnonzero(np.abs(right[-1]) > 1e-6)]
    places = "".join(f"\n  {describe_equation(row, equations[row])}" for row in rows[:6])
    return (
        f"the equations do not determine {', '.join(names[:8])}. "
        f"Once linearised, these repeat each other or vanish:{places}"
    )
