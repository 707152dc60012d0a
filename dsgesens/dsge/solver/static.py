"""The model's static equations: residuals, Jacobian, and Newton's method from a good start."""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import IndexTable, Indices, Matrix, Vector
from dsgesens.dsge.solver.interpreter import evaluate
from dsgesens.dsge.solver.program import Program
from dsgesens.dsge.solver.rounding import uncancelled_sizes, without_rounding
from dsgesens.numerics.elimination import solve_in_place
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.scaling import find_units

ROUNDING = 1e-14  # a relative residual this small is as good as it gets
_NEWTON_STEPS = 12
_UNIT_ROOT = 1e-9  # a pivot this small means that the steady state is not unique
_ZERO = 1e-12  # of a variable's unit, or of one term of a derivative
_FLOOR = 0.01  # of an equation's scale

Scaling = tuple[Vector, Vector]  # each variable's unit, and each equation's scale


@kernel
def _term_sizes(
    code: IndexTable,
    stop: int,
    entries: IndexTable,
    residuals: Indices,
    steady_state: Indices,
    offsets: Indices,
    values: Vector,
) -> tuple[Vector, Vector]:
    """How large each equation's terms are; and the same, but 0 for one that zeros would solve.

    The terms of that one, such as z = rho*z(-1), may all be rounding, and then tell nothing.
    """
    count = len(residuals)
    sizes, linear, forcing = np.zeros(count), np.zeros(count), np.zeros(count)
    for k in range(entries.shape[1]):
        term = values[entries[2, k]] * values[steady_state[entries[1, k]]]
        if abs(term) < np.inf:
            sizes[entries[0, k]] += abs(term)
            linear[entries[0, k]] += term
    whole = uncancelled_sizes(code, values, stop, offsets)
    for i in range(count):
        # At a unit root the terms cancel, but their rounding errors stay.
        terms = whole[residuals[i]] if whole[residuals[i]] < np.inf else 0.0
        is_forced = max(abs(values[residuals[i]] - linear[i]), 1e-15 * terms) > 1e-6 * sizes[i]
        sizes[i] += _FLOOR * terms + 1e-300
        forcing[i] = max(sizes[i], terms) if is_forced else 0.0
    return sizes, forcing


@kernel
def _units(entries: IndexTable, values: Vector, forcing: Vector) -> tuple[Vector, Vector]:
    units, scales, slopes = np.empty_like(forcing), np.empty_like(forcing), np.empty(len(entries.T))
    for k in range(len(slopes)):
        slopes[k] = max(abs(values[entries[2, k]]), abs(values[entries[3, k]]))
    find_units(entries[0], entries[1], slopes, forcing, units, scales)
    return units, scales


@kernel
def _fill_jacobian(
    entries: IndexTable, values: Vector, units: Vector, scales: Vector, out: Matrix
) -> None:
    """The Jacobian in these units, with zeros for the derivatives that cancel."""
    for k in range(entries.shape[1]):
        row, column, slope = entries[0, k], entries[1, k], values[entries[2, k]]
        if not abs(slope) < 0.01 * _ZERO * abs(values[entries[3, k]]):
            out[row, column] = slope * units[column] / scales[row]


@kernel
def keep_zeros(step: Vector, levels: Vector, units: Vector) -> None:
    """Round a step that is to be subtracted, so that a level of 0 is met, and stays, exactly."""
    noise = 0.1 * _ZERO * np.abs(step / units).max()
    for i in range(len(step)):
        if abs(step[i] - levels[i]) <= 100 * _ZERO * abs(levels[i]):
            step[i] = levels[i]
        elif levels[i] == 0.0 and abs(step[i]) <= noise * units[i]:
            step[i] = 0.0


@kernel
def _newton(
    code: IndexTable,
    stop: int,
    entries: IndexTable,
    residuals: Indices,
    steady_state: Indices,
    offsets: Indices,
    values: Vector,
    units: Vector,
    scales: Vector,
) -> bool:
    count, previous = len(residuals), np.inf
    for _ in range(_NEWTON_STEPS):
        evaluate(code, values, stop)
        sizes, forcing = _term_sizes(code, stop, entries, residuals, steady_state, offsets, values)
        error = 0.0
        for i in range(count):
            size = sizes[i] + (0.0 if forcing[i] else _FLOOR * scales[i])
            error += abs(values[residuals[i]]) / size / count
        if error < ROUNDING / count or (previous / 2 <= error < 100 * ROUNDING):
            return True
        if not error < 10 * previous:
            return False
        previous = error
        system = np.zeros((count, count + 1))
        _fill_jacobian(entries, values, units, scales, system)
        for i in range(count):
            system[i, count] = values[residuals[i]] / scales[i]
        # Near a unit root the step along it is arbitrary, so leave that to the careful search.
        if solve_in_place(system) < _UNIT_ROOT:
            return False
        step = system[:, count] * units
        keep_zeros(step, values[steady_state], units)
        for i in range(count):
            values[offsets[i]] -= step[i]
    return False


@kernel
def _holds_within(
    entries: IndexTable, residuals: Indices, steady_state: Indices, values: Vector, share: float
) -> bool:
    allowed = np.zeros(len(residuals))
    for k in range(entries.shape[1]):
        term = abs(values[entries[2, k]] * values[steady_state[entries[1, k]]])
        allowed[entries[0, k]] += share * term if term < np.inf else 0.0
    return bool((np.abs(values[residuals]) <= allowed).all())


def holds_within(program: Program, values: Vector, share: float) -> bool:
    """A quick test: whether a change in the levels by this share could explain every residual."""
    entries = program.static_entries
    return _holds_within(entries, program.residuals, program.steady_state, values, share)


def _arrays(program: Program) -> tuple[IndexTable, int, IndexTable, Indices, Indices, Indices]:
    code, stop, entries = program.tape.code, program.static_stop, program.static_entries
    return code, stop, entries, program.residuals, program.steady_state, program.offsets


def newton(program: Program, values: Vector, scaling: Scaling) -> bool:
    """Plain Newton steps on the offsets in `values`. Says whether they converged."""
    return _newton(*_arrays(program), values, *scaling)


def residuals_at(program: Program, values: Vector, offsets: Vector) -> Vector:
    """Set the offsets in `values`, and evaluate the static equations there."""
    values[program.offsets] = offsets
    evaluate(program.tape.code, values, program.static_stop)
    return values[program.residuals]


def term_sizes(program: Program, values: Vector) -> tuple[Vector, Vector]:
    """How large each equation's terms are, and the forcing from which the units follow."""
    return _term_sizes(*_arrays(program), values)


def static_units(program: Program, values: Vector, forcing: Vector | None = None) -> Scaling:
    """The units of the static equations. A variable's unit is its level if nothing cancelled."""
    forcing = term_sizes(program, values)[1] if forcing is None else forcing
    return _units(program.static_entries, values, forcing)


def equation_sizes(program: Program, values: Vector, scaling: Scaling | None = None) -> Vector:
    """The yardstick of each residual."""
    sizes, forcing = term_sizes(program, values)
    scales = (scaling or static_units(program, values, forcing))[1]
    return sizes + np.where(forcing > 0, 0.0, _FLOOR * scales)


def significant(program: Program, values: Vector, scaling: Scaling) -> Vector:
    """The values of the whole tape, with 0 for those that are only rounding."""
    is_zero = np.abs(values[program.steady_state]) < _ZERO * scaling[0]
    return without_rounding(program.tape.code, values, program.steady_state[is_zero])


def static_jacobian(program: Program, values: Vector) -> Matrix:
    rows, columns, nodes, _ = program.static_entries
    jacobian = np.zeros((len(program.residuals),) * 2)
    jacobian[rows, columns] = values[nodes]
    return jacobian


def _scaled_jacobian(program: Program, values: Vector, scaling: Scaling) -> Matrix:
    jacobian = np.zeros((len(program.residuals),) * 2)
    _fill_jacobian(program.static_entries, values, *scaling, jacobian)
    return jacobian


def is_singular(program: Program, values: Vector, scaling: Scaling) -> bool:
    return solve_in_place(_scaled_jacobian(program, values, scaling)) < _UNIT_ROOT


def orientation(program: Program, values: Vector, scaling: Scaling) -> float:
    """The sign of the Jacobian's determinant, in which neighbouring steady states differ."""
    return float(np.linalg.slogdet(_scaled_jacobian(program, values, scaling))[0])


def solve_static(
    program: Program, values: Vector, scaling: Scaling, right: Matrix, transposed: bool = False
) -> Matrix:
    """Solve with the static Jacobian. With unit roots it is singular: take the shortest answer."""
    jacobian, (units, scales) = _scaled_jacobian(program, values, scaling), scaling
    before, after = (units, 1 / scales) if transposed else (1 / scales, units)
    right = before[:, None] * right
    system = np.ascontiguousarray(np.hstack([jacobian.T if transposed else jacobian, right]))
    if solve_in_place(system) >= _UNIT_ROOT:
        return after[:, None] * system[:, len(jacobian) :]
    if not np.isfinite(jacobian).all():
        return np.full(right.shape, np.nan)
    largest = np.abs(jacobian).max(axis=1)
    weights = 1 / np.where(largest > 0, largest, np.inf)
    # An equation such as x = x(-1) says nothing here, so x is to stay where initval put it.
    rows, columns = program.static_entries[:2, values[program.static_entries[3]] != 0]
    alone, freedom = np.bincount(rows, minlength=len(weights)) == 1, np.ones(len(weights))
    freedom[columns[(alone & (weights == 0))[rows]]] = 1e-5
    scaled = weights[:, None] * jacobian * freedom
    inverse: Matrix = freedom[:, None] * np.linalg.pinv(scaled, rcond=1e-11) * weights
    return after[:, None] * ((inverse.T if transposed else inverse) @ right)
