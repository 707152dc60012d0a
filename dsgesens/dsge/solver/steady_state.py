"""Finds the steady state, or checks the one that the file gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from dsgesens.arrays import Indices, Mask, Matrix, Vector
from dsgesens.dsge.solver.blocks import triangular_blocks
from dsgesens.dsge.solver.program import Program
from dsgesens.dsge.solver.static import (
    ROUNDING,
    Scaling,
    equation_sizes,
    holds_within,
    is_singular,
    keep_zeros,
    newton,
    residuals_at,
    solve_static,
    static_jacobian,
    static_units,
    term_sizes,
)
from dsgesens.dsge.solver.units import shock_terms
from dsgesens.errors import SolutionError
from dsgesens.readers.dynare.definition import Equation

# Relative to the size of each equation's terms, a given steady state passes with residuals below
# the first, and fails with one above the second. In between, Dynare's absolute tolerance decides.
_GIVEN_PASSES, _GIVEN_FAILS, _DYNARE_TOLERANCE = 1e-7, 1e-2, 1e-5
_FOUND_TOLERANCE = 1e-10  # relative too


def is_steady_state(program: Program, values: Vector) -> bool:
    """Whether the static equations hold at `values`, in which the tape must have been evaluated."""
    return _unsolved(program, values) is None


def _unsolved(program: Program, values: Vector) -> Mask | None:
    """The equations that fail, if any do."""
    if holds_within(program, values, _GIVEN_PASSES):
        return None
    sizes, forcing = term_sizes(program, values)
    errors = np.abs(values[program.residuals])
    unsolved = ~(errors <= _GIVEN_PASSES * sizes)
    # A level of 0 is no yardstick, so these equations take their scales from the others and from
    # the shocks. A constant that the levels leave over must not be its own yardstick.
    rows, columns, nodes, _ = program.static_entries
    terms = np.abs(values[nodes] * values[program.steady_state[columns]])
    forcing[unsolved] = np.bincount(rows, np.nan_to_num(terms), len(sizes))[unsolved]
    forcing = np.maximum(forcing, shock_terms(program, values)[: len(sizes)])
    sizes = np.maximum(sizes, static_units(program, values, forcing)[1])
    allowed = np.clip(_DYNARE_TOLERANCE, _FOUND_TOLERANCE * sizes, _GIVEN_FAILS * sizes)
    unsolved &= ~(errors <= allowed)
    return unsolved if unsolved.any() else None


def check_steady_state(program: Program, values: Vector) -> None:
    if (unsolved := _unsolved(program, values)) is not None:
        raise _failure(
            program, values, unsolved, "the given steady state does not solve the model."
        )


def find_steady_state(
    program: Program, values: Vector, near: tuple[Vector, Scaling] | None
) -> None:
    """Set the offsets in `values`, from those of a `near` solution or else the file's guess."""
    guess, nearby = values[program.offsets], None
    if near is not None:
        values[program.offsets] = nearby = near[0]
        if newton(program, values, near[1]):
            return
    best, least = guess, np.inf
    with np.errstate(all="ignore"):
        residuals_at(program, values, guess)
        at_guess = equation_sizes(program, values)
        for offsets in _attempts(program, values, guess, nearby):
            errors = np.abs(residuals_at(program, values, offsets))
            # Relative, since in exp() form every residual vanishes as the variables run to -inf.
            worst = (errors / equation_sizes(program, values)).max()
            if worst <= _FOUND_TOLERANCE:
                return
            if worst < least and (errors > _FOUND_TOLERANCE * at_guess).any():
                best, least = offsets, worst
    errors = np.abs(residuals_at(program, values, best))
    raise _failure(
        program,
        values,
        ~(errors <= _FOUND_TOLERANCE * equation_sizes(program, values)),
        "no steady state was found. Give better values in initval, or a steady_state_model block.",
    )


def ambiguity(program: Program, values: Vector) -> str | None:
    """A warning if the search had to pick one of many steady states, and the pick can matter."""
    definition = program.definition
    if definition.linear or definition.steady_state_is_given:
        return None
    if not is_singular(program, values, scaling := static_units(program, values)):
        return None
    sizes = np.abs(values[program.steady_state]) + 1e-2 * scaling[0]
    if not (np.abs(values[program.offsets]) > 1e-5 * sizes).any():
        return None
    return (
        f"{definition.name}: the steady state is not unique, and initval is not one. This is one "
        "near initval; Dynare may find another, with other responses. Choose one with a "
        "steady_state_model block or a [static] equation."
    )


def _attempts(
    program: Program, values: Vector, guess: Vector, nearby: Vector | None
) -> Iterator[Vector]:
    """Candidates from ever more patient methods, each polished by Newton's."""
    if nearby is not None:
        yield _damped_newton(program, values, nearby)
    yield _damped_newton(program, values, guess)
    if program.definition.linear:
        return
    everything = np.arange(len(guess))
    ordered = triangular_blocks(program.static_entries[0], program.static_entries[1], len(guess))
    # With a solution nearby, an optimiser is waiting. It can do without a point that takes longer.
    methods = (_unscaled_trust_region, _dogleg, _least_squares) if nearby is None else (_dogleg,)
    for start in _starts(program, values, guess):
        for blocks in (ordered, [(everything, everything)]):
            for method in methods:
                offsets = start.copy()
                for equations, variables in blocks:
                    _solve_block(program, values, offsets, equations, variables, method)
                yield _damped_newton(program, values, offsets)
        if nearby is not None:
            return


def _starts(program: Program, values: Vector, guess: Vector) -> Iterator[Vector]:
    yield guess
    # A variable left out of initval is 0, where logs and powers often fail.
    residuals_at(program, values, guess)
    unset = values[program.steady_state] == 0
    if unset.any():
        yield guess + 0.1 * unset
        yield guess + 1.0 * unset
    residuals_at(program, values, guess)
    levels = np.nan_to_num(values[program.steady_state], posinf=0, neginf=0)
    yield guess - levels  # for a model in logs whose initval is in levels
    yield guess - levels / 2
    random = np.random.default_rng(0)
    for _ in range(2):
        yield guess + 0.3 * (np.abs(levels) + unset) * random.uniform(-1, 1, len(guess))


def _damped_newton(program: Program, values: Vector, offsets: Vector) -> Vector:
    residuals = residuals_at(program, values, offsets)
    for _ in range(50):
        scaling = static_units(program, values)
        sizes = equation_sizes(program, values, scaling)
        if not ROUNDING < np.linalg.norm(residuals / sizes) < np.inf:
            break
        sizes += 0.1 * scaling[1]  # the terms of an equation may be small only at this guess
        merit = np.linalg.norm(residuals / sizes)
        step = solve_static(program, values, scaling, residuals[:, None]).ravel()
        keep_zeros(step, values[program.steady_state], scaling[0])
        for length in 0.5 ** np.arange(12):
            trial = offsets - length * step
            residuals = residuals_at(program, values, trial)
            if np.linalg.norm(residuals / sizes) < (1 - 0.1 * length) * merit:
                offsets = trial
                break
        else:
            break
    return offsets


Residuals = Callable[[Vector], Vector]
Jacobian = Callable[[Vector], Matrix]


def _solve_block(
    program: Program,
    values: Vector,
    offsets: Vector,
    equations: Indices,
    variables: Indices,
    method: Callable[[Residuals, Jacobian, Vector], Vector],
) -> None:
    """Move `offsets[variables]`. The methods see levels, by which some size their first step."""
    residuals_at(program, values, offsets)
    base = values[program.steady_state][variables] - offsets[variables]

    def residuals(levels: Vector) -> Vector:
        offsets[variables] = levels - base
        result = residuals_at(program, values, offsets)[equations]
        # Both methods shrink their trust region on seeing a large residual.
        return np.clip(np.nan_to_num(result, nan=1e50), -1e50, 1e50)

    def jacobian(levels: Vector) -> Matrix:
        residuals(levels)
        block = static_jacobian(program, values)[np.ix_(equations, variables)]
        return np.clip(np.nan_to_num(block), -1e50, 1e50)

    start = base + offsets[variables]
    if not np.isfinite(start).all():
        return
    errors = np.abs(residuals(start))
    if (errors > ROUNDING * term_sizes(program, values)[0][equations]).any():
        residuals(method(residuals, jacobian, start))


def _unscaled_trust_region(residuals: Residuals, jacobian: Jacobian, start: Vector) -> Vector:
    """An unscaled trust region of radius 1, as Dynare's is: it tends to find Dynare's root."""
    return start + _least_squares(
        lambda step: residuals(start + step), lambda step: jacobian(start + step), 0 * start, 1.0
    )


def _dogleg(residuals: Residuals, jacobian: Jacobian, start: Vector) -> Vector:
    from scipy.optimize import root

    options = {"factor": 1.0, "xtol": 1e-12, "maxfev": 1000}
    return np.asarray(root(residuals, start, jac=jacobian, method="hybr", options=options).x)


def _least_squares(
    residuals: Residuals, jacobian: Jacobian, start: Vector, scale: float | str = "jac"
) -> Vector:
    from scipy.optimize import least_squares

    limits = {"xtol": 1e-14, "ftol": 1e-12, "gtol": None, "max_nfev": 300}
    try:
        return np.asarray(least_squares(residuals, start, jacobian, x_scale=scale, **limits).x)
    except (ValueError, np.linalg.LinAlgError):  # a Jacobian of zeros
        return start


def describe_equation(number: int, equation: Equation) -> str:
    tag = f" '{equation.name}'" if equation.name else ""
    return f"{equation.place}: equation {number + 1}{tag}"


def _failure(program: Program, values: Vector, unsolved: Mask, summary: str) -> SolutionError:
    definition = program.definition
    lines = [f"{definition.name}: {summary}"]
    names = definition.variables + definition.auxiliary
    levels = values[program.steady_state]
    undefined = [name for name, level in zip(names, levels, strict=True) if not np.isfinite(level)]
    if undefined:
        lines.append(f"  The steady state is not a real number for {', '.join(undefined[:8])}.")
    residuals = values[program.residuals]
    badness = np.nan_to_num(np.abs(residuals), nan=np.inf) * unsolved
    for row in np.argsort(-badness, kind="stable")[:3]:
        if unsolved[row]:
            size = f"has residual {residuals[row]:.3g}"
            verdict = size if np.isfinite(residuals[row]) else "cannot be evaluated"
            lines.append(f"  {describe_equation(row, definition.static_equations[row])} {verdict}")
    return SolutionError("\n".join(lines))
