"""The fast solver: cyclic reduction on the states and forward-looking variables alone.

With f(t) = X b(t-1), the solution is y(t) = G b(t-1) + R e(t), and the policy is [G R].
Given a guess X0, write g(t) = f(t) - X0 b(t-1). Solving the model for y(t) removes the static
variables and leaves

    b(t) = E b(t-1) + Y g(t+1)
    g(t) = X b(t-1) + F g(t+1)

Each step of the reduction removes every second period, which doubles the distance that E and F
span. Both vanish exactly when the stable solution exists and is unique, and X is then the
correction to the guess. The tolerances are for a Jacobian in the model's `Units`.
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.numerics.elementwise import add, copy, squared_norm
from dsgesens.numerics.elimination import SINGULAR, solve_in_place
from dsgesens.numerics.jit import kernel, subroutine
from dsgesens.numerics.products import multiply, multiply_add
from dsgesens.numerics.stein import round_trips
from dsgesens.numerics.triangular import STABLE_BELOW

_MOST_STEPS = 26  # enough for a unit root; a root still nearer STABLE_BELOW is left to Gensys
_VANISHED = 1e-18  # squared norm
_GROWN = 1e9  # by a repeated root; further squaring could move it across the unit circle
_RESIDUAL = 1e-11  # relative to the terms of each equation


@kernel
def solve_for_present(
    rows: Indices, columns: Indices, entries: Vector, states: Indices, guess: Matrix, out: Matrix
) -> bool:
    """Fill `out`, as large as the Jacobian, with [. | -inv(W) [A C D]], for W = B + A X0."""
    count, forward_count = out.shape[0], guess.shape[0]
    out.fill(0.0)
    for k in range(len(entries)):
        row, column = rows[k], columns[k]
        out[row, column] += entries[k] if column < count else -entries[k]
        if count <= column < count + forward_count:
            for j in range(len(states)):
                out[row, states[j]] += entries[k] * guess[column - count, j]
    return solve_in_place(out) > SINGULAR


@subroutine
def _gather(out: Matrix, source: Matrix, rows: Indices, first: int, scale: float) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = scale * source[rows[i], first + j]


@subroutine
def _invert_identity_less(work: Matrix, x: Matrix, y: Matrix) -> bool:
    """Fill the square head of `work` with I - x y, and solve for the columns behind it."""
    count = x.shape[0]
    multiply(work[:, :count], x, y)
    for i in range(count):
        for j in range(count):
            work[i, j] = (i == j) - work[i, j]
    return solve_in_place(work) > SINGULAR


@subroutine
def _reduce(e: Matrix, y: Matrix, x: Matrix, f: Matrix) -> bool:
    """Iterate in place on x, and say whether the solution is stable and unique."""
    nf, nb = x.shape
    work = np.empty((nf, 2 * nf + nb))
    solved_f, solved_xe = work[:, nf : 2 * nf], work[:, 2 * nf :]
    ey, next_e, next_f = np.empty_like(y), np.empty_like(e), np.empty_like(f)
    for _ in range(_MOST_STEPS):
        e_size, f_size = squared_norm(e), squared_norm(f)
        if max(e_size, f_size) < 1e-4 and e_size * f_size < _VANISHED**2:
            return True
        if not e_size + f_size < 1e60:
            return False
        if e_size + f_size > _GROWN and round_trips(e) + round_trips(f) > _GROWN:
            return False
        copy(solved_f, f)
        multiply(solved_xe, x, e)
        if not _invert_identity_less(work, x, y):
            return False
        multiply(ey, e, y)
        multiply(next_e, e, e)
        multiply_add(next_e, next_e, 1.0, ey, solved_xe)
        multiply_add(y, y, 1.0, ey, solved_f)
        multiply_add(x, x, 1.0, f, solved_xe)
        multiply(next_f, f, solved_f)
        e, next_e, f, next_f = next_e, e, next_f, f
    return False


@kernel
def responses(policy: Matrix, forward: Indices, states: Indices) -> Matrix:
    """How each column of the Jacobian responds to [b(t-1) e(t)]: Jacobian @ responses = 0."""
    count, causes = policy.shape
    result = np.zeros((count + len(forward) + causes, causes))
    copy(result[:count], policy)
    rule, transition = np.empty((len(forward), len(states))), np.empty((len(states), causes))
    _gather(rule, policy, forward, 0, 1.0)
    _gather(transition, policy, states, 0, 1.0)
    multiply(result[count : count + len(forward)], rule, transition)
    for j in range(causes):
        result[count + len(forward) + j, j] = 1.0
    return result


@subroutine
def _solves_the_model(
    rows: Indices, columns: Indices, entries: Vector, response: Matrix, count: int
) -> bool:
    residuals, sizes = np.zeros((count, response.shape[1])), np.zeros(count)
    lengths = np.empty(len(response))
    for i in range(len(response)):
        lengths[i] = np.sqrt(squared_norm(response[i : i + 1]))
    for k in range(len(entries)):
        residual, term = residuals[rows[k]], response[columns[k]]
        for j in range(len(residual)):
            residual[j] += entries[k] * term[j]
        # The floor is for variables that respond to nothing but rounding.
        sizes[rows[k]] += abs(entries[k]) * (lengths[columns[k]] + 1e-3)
    for i in range(count):
        if not np.sqrt(squared_norm(residuals[i : i + 1])) <= _RESIDUAL * sizes[i]:
            return False
    return True


@kernel
def cyclic_reduction(
    rows: Indices,
    columns: Indices,
    entries: Vector,
    forward: Indices,
    states: Indices,
    guess: Matrix,
    to_units: Vector,
    from_units: Matrix,
    policy: Matrix,
) -> bool:
    """Fill `policy`, and return True only if it is verified as the unique stable solution.

    The entries and the policy are in the user's units, and the guess is in the model's.
    """
    entries = entries * to_units
    (count, causes), (nf, nb) = policy.shape, guess.shape
    present = np.empty((count, count + nf + causes))
    if not solve_for_present(rows, columns, entries, states, guess, present):
        return False
    e, y, x, f = np.empty((nb, nb)), np.empty((nb, nf)), np.empty((nf, nb)), np.empty((nf, nf))
    # Rescaling time by STABLE_BELOW moves the border of stability there.
    _gather(e, present, states, count + nf, 1 / STABLE_BELOW)
    _gather(f, present, forward, count, STABLE_BELOW)
    _gather(y, present, states, count, 1.0)
    _gather(x, present, forward, count + nf, 1.0)
    add(x, -1.0, guess)
    if not _reduce(e, y, x, f):
        return False

    # g(t+1) = x b(t), so (I - x Y) g(t+1) = x [E .] in the first step's terms.
    on_states, work = np.empty((nb, causes)), np.empty((nf, nf + causes))
    _gather(on_states, present, states, count + nf, 1.0)
    _gather(y, present, states, count, 1.0)
    multiply(work[:, nf:], x, on_states)
    if not _invert_identity_less(work, x, y):
        return False
    on_future, on_causes = present[:, count : count + nf], present[:, count + nf :]
    multiply_add(policy, on_causes, 1.0, on_future, work[:, nf:])
    response = responses(policy, forward, states)
    for i in range(count):
        for j in range(causes):
            policy[i, j] *= from_units[i, j]
    return _solves_the_model(rows, columns, entries, response, count)
