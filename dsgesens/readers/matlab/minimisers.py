"""`fminbnd`, `fminsearch`, `fminunc` and `fmincon`.

SciPy searches from the code's guess, again for each value of the parameters. The point that it
finds is then refined as a root of the first-order conditions, which gives it derivatives.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.numerics.root_finding import NEWTON
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Gap, Term
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.commands import Command, Invocation
from dsgesens.readers.matlab.operators import operate
from dsgesens.readers.matlab.runtime import MISFITS, Raised
from dsgesens.readers.matlab.systems import Residuals, guess_terms, values_of
from dsgesens.readers.matlab.values import Array, Misfit, Unknown, Value

_BINDS = 1e-6  # a constraint this close to 0 is taken to hold with equality
_FEASIBLE = 1e-8
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
Constraints = Callable[[Array], tuple[list[Term], list[Term]]]  # at most 0, and equal to 0


@dataclass
class _Problem:
    call: Invocation
    objective: Callable[[Array], Value]
    guess: Value
    lower: Sequence[Term] = ()
    upper: Sequence[Term] = ()
    constraints: Constraints = lambda x: ([], [])

    def __post_init__(self) -> None:
        self.origins = [*guess_terms(self.guess), *self.lower, *self.upper]
        count, self.shape = self.guess.size, self.guess.shape
        self.lower = [*self.lower, *[terms.number(-math.inf)] * count][:count]
        self.upper = [*self.upper, *[terms.number(math.inf)] * count][:count]
        self.bounds = np.column_stack([values_of(self.lower), values_of(self.upper)])
        self.start = np.clip(values_of(self.origins[:count]), *self.bounds.T)
        self.system = Residuals(self.call, self.rows, self.start.reshape(self.shape, order="F"))

    def rows(self, x: Array) -> Array:
        """The objective, the inequalities, and the equalities."""
        objective = guess_terms(self.objective(x))
        if len(objective) != 1:
            raise Misfit("the function to minimise must give a single number")
        inequalities, equalities = self.constraints(x)
        self.first_equality = 1 + len(inequalities)
        return np.array([[*objective, *inequalities, *equalities]], object)

    def value(self, x: Vector) -> float:
        return float(np.nan_to_num(self.system(x)[0], nan=1e100, posinf=1e100))

    def slopes(self, x: Vector, rows: int | slice = 0) -> Array:
        return self.system.linearised(x)[1][rows]

    def violation(self, x: Vector) -> float:
        rows, split = self.system(x), self.first_equality
        excess = [rows[1:split], np.abs(rows[split:]), self.bounds[:, 0] - x, x - self.bounds[:, 1]]
        return float(np.concatenate(excess).max())

    def results(self, search: Callable[[_Problem], Any]) -> list[Value]:
        """The point, the objective there, and MATLAB's flag."""
        with warnings.catch_warnings(action="ignore"):
            x = np.atleast_1d(search(self).x).astype(float)
        gap = Gap(self.call.token, f"'{self.call.token.text}' finds no minimum from its guess.")
        found = None
        if abs(self.value(x)) < 1e50 and np.abs(x).max() < 1e30 and self.violation(x) < _BINDS:
            found = self._stationary(x, 1e-3)
            found = self._stationary(x, 1e-5) if found is None else found
            if found is None and self._is_lowest(x):
                # At a kink there are no first-order conditions, so the result is differenced.
                found = x.reshape(self.shape, order="F")
                for term in (*self.origins, *self.system.inputs):
                    v.decided(term)
        for term in (*self.origins, *self.system.inputs):
            v.searched(term)
        if found is None:
            return [gap, gap, v.scalar(-2), gap, gap]
        details = Gap(self.call.token, "a solver's report is not kept.")
        return [found, self.objective(found), v.scalar(1), *[details] * 4]

    def _is_lowest(self, x: Vector) -> bool:
        steps = np.diag(1e-7 * (np.abs(x) + 0.01))
        nearby = [point for point in x + np.vstack([steps, -steps]) if self.violation(point) <= 0]
        return all(self.value(point) >= self.value(x) for point in nearby)

    def _stationary(self, x: Vector, spacing: float) -> Array | None:
        """The root next to x of the Lagrangian's slopes and the constraints that bind, as terms.

        The slopes are five-point differences, which are formulas in the parameters.
        """
        sizes = np.abs(x) + 0.01
        on_bound = {
            int(i): (self.lower, self.upper)[side][i]
            for i, side in np.argwhere(np.abs(self.bounds - x[:, None]) <= _BINDS * sizes[:, None])
        }
        free = [i for i in range(len(x)) if i not in on_bound]
        levels, jacobian = self.system.linearised(x)
        binding = [k for k in range(1, len(levels)) if levels[k] > -_BINDS]
        multipliers = np.linalg.lstsq(jacobian[binding][:, free].T, -jacobian[0, free])[0]

        def point(unknowns: Sequence[Term | float], i: int = -1, step: float = 0.0) -> Array:
            members = on_bound | dict(zip(free, map(terms.as_term, unknowns), strict=False))
            moved = [v.shareable(members[j] + (step if j == i else 0)) for j in range(len(x))]
            return v.simplest(np.array(moved, object).reshape(self.shape, order="F"))

        def conditions(unknowns: Array) -> Array:
            members = v.members(unknowns)
            weights = [terms.ONE, *members[len(free) :]]
            found = []
            for i in free:
                step, slope = spacing * sizes[i], terms.ZERO
                for k, share in _STENCIL.items():
                    rows = self.rows(point(members, i, k * step))[0, [0, *binding]]
                    slope = v.shareable(slope + rows @ weights * (share / step))
                found.append(slope)
            return np.array([[*found, *self.rows(point(members))[0, binding]]], object)

        if not free:
            return point([])
        with suppress(Unknown, Raised, *MISFITS):
            start = np.concatenate([x[free], multipliers])
            system = Residuals(self.call, conditions, start[:, None])
            if (root := system.root(NEWTON, start)) is None:
                return None
            refined = values_of(guess_terms(point(root.tolist())))
            # A point that is a little off its constraints may be that much too low.
            off = np.abs(jacobian[0] * (refined - x))[list(on_bound)].sum()
            off += np.abs(multipliers * levels[binding]).sum()
            is_as_low = self.value(refined) <= levels[0] + 2 * off + 1e-13 * (abs(levels[0]) + 1e-3)
            is_near = (np.abs(refined - x) <= 1e-2 * sizes).all()
            if is_near and is_as_low and self.violation(refined) <= _FEASIBLE:
                return point(v.members(system.followed(root)))
        return None


def _golden_section(problem: _Problem) -> Any:
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        problem.value, bounds=problem.bounds[0], method="bounded", options={"xatol": 1e-12}
    )
    # It stops 1e-8 from the minimum, which at a kink is too coarse to difference.
    return _simplex(problem, np.array([found.x]), 1e-7)


def _simplex(problem: _Problem, start: Vector | None = None, spread: float = 0.05) -> Any:
    from scipy.optimize import minimize

    x = problem.start if start is None else start
    options = {
        "initial_simplex": np.vstack([x, x + np.diag(np.where(x, x, 0.005) * spread)]),
        "xatol": 1e-13 * (np.abs(x).max() + 0.01),
        "fatol": math.inf,
        "maxfev": 600 * len(x),
    }
    return minimize(problem.value, x, method="Nelder-Mead", bounds=problem.bounds, options=options)


def _quasi_newton(problem: _Problem) -> Any:
    from scipy.optimize import minimize

    found = minimize(problem.value, problem.start, jac=problem.slopes, method="BFGS", tol=1e-10)
    is_flat = np.abs(found.jac).max() < 1e-6
    return found if is_flat else _simplex(problem, found.x, 1e-4)


def _sequential_quadratic(problem: _Problem) -> Any:
    from scipy.optimize import minimize

    def constraint(kind: str, rows: slice) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda x: -problem.system(x)[rows],
            "jac": lambda x: -problem.slopes(x, rows),
        }

    split = problem.first_equality
    constraints = [constraint("ineq", slice(1, split)), constraint("eq", slice(split, None))]
    return minimize(
        problem.value,
        problem.start,
        jac=problem.slopes,
        method="SLSQP",
        bounds=problem.bounds,
        constraints=[each for each in constraints if each["fun"](problem.start).size],
        options={"ftol": 1e-15, "maxiter": 500},
    )


def _objective(
    call: Invocation, function: Value, extra: Sequence[Value]
) -> Callable[[Array], Value]:
    handle = call.handle(function)
    return lambda x: call.run.call(handle, [x, *extra], 1)[0]


def _bounded(
    call: Invocation, function: Value, low: Value, high: Value, *rest: Value
) -> list[Value]:
    middle = operate("/", operate("+", low, high), v.scalar(2))
    objective = _objective(call, function, rest[1:])
    problem = _Problem(call, objective, middle, guess_terms(low), guess_terms(high))
    return problem.results(_golden_section)


def _unconstrained(
    search: Callable[[_Problem], Any], call: Invocation, function: Value, guess: Value, *rest: Value
) -> list[Value]:
    return _Problem(call, _objective(call, function, rest[1:]), guess).results(search)


def _constrained(call: Invocation, function: Value, guess: Value, *rest: Value) -> list[Value]:
    a, b, a_equal, b_equal, lower, upper, nonlinear = [*rest, *[v.EMPTY] * 7][:7]

    def linear(matrix: Value, bound: Value, x: Array) -> list[Term]:
        if not v.numeric(matrix).size:
            return []
        left = operate("*", matrix, x.reshape(-1, 1, order="F"))
        return guess_terms(operate("-", left, v.numeric(bound).reshape(-1, 1)))

    def constraints(x: Array) -> tuple[list[Term], list[Term]]:
        own: Sequence[Value] = v.EMPTY, v.EMPTY
        if v.as_array(nonlinear).size:
            own = call.run.call(call.handle(nonlinear), [x, *rest[8:]], 2)
        return (
            [*linear(a, b, x), *guess_terms(own[0])],
            [*linear(a_equal, b_equal, x), *guess_terms(own[1])],
        )

    objective = _objective(call, function, rest[8:])
    problem = _Problem(call, objective, guess, guess_terms(lower), guess_terms(upper), constraints)
    return problem.results(_sequential_quadratic)


COMMANDS: dict[str, Command] = {
    "fminbnd": _bounded,
    "fminsearch": partial(_unconstrained, _simplex),
    "fminunc": partial(_unconstrained, _quasi_newton),
    "fmincon": _constrained,
}
