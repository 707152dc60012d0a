"""`fsolve`, `fzero` and their like, and `integral`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.numerics.root_finding import BETWEEN, DOGLEG, NEWTON, OUTWARDS
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Gap, Term
from dsgesens.readers.matlab import mathematics, minimisers
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.commands import Command, Invocation
from dsgesens.readers.matlab.operators import operate
from dsgesens.readers.matlab.systems import Residuals, Search, guess_terms, values_of
from dsgesens.readers.matlab.values import Array, Misfit, Unknown, Value

_MAX_EIGENVALUES = 10


def _trust_region(system: Residuals, scale: float | str) -> Vector | None:
    """With a first radius of 1, as MATLAB's `fsolve` has."""
    from scipy.optimize import least_squares

    def residuals(step: Vector) -> Vector:
        return np.clip(np.nan_to_num(system(system.start + step), nan=1e50), -1e50, 1e50)

    with suppress(ValueError, np.linalg.LinAlgError):
        limits = {"xtol": 1e-14, "ftol": 1e-12, "gtol": None, "max_nfev": 300}
        found = least_squares(
            residuals,
            0 * system.start,
            lambda step: system.linearised(system.start + step)[1],
            x_scale=scale,
            **limits,
        )
        return system.root(NEWTON, system.start + found.x)
    return None


def _note_rival(call: Invocation, system: Residuals, root: Vector) -> None:
    with suppress(Unknown):
        other = _trust_region(system, 1.0)
        if other is not None and not np.allclose(other, root, 1e-5, 1e-7):
            index = int(np.abs(other - root).argmax())
            call.run.note(
                call.token,
                f"these equations have several roots near the guess. Unknown {index + 1} is "
                f"{root[index]:.6g} here, as in Octave, but MATLAB may find {other[index]:.6g}. "
                "Give a closer guess.",
            )


def _solve(
    call: Invocation, function: Value, search: Search, shape: Sequence[int], extra: Sequence[Value]
) -> list[Value]:
    """The root, its residuals and MATLAB's flag."""
    handle, start = call.handle(function), values_of(search.guess).reshape(shape, order="F")
    effects = call.run.side_effects
    system = Residuals(call, lambda x: call.run.call(handle, [x, *extra], 1)[0], start, search)
    root = system.root(search.method, system.start, search.other.value)
    if root is None and search.method != BETWEEN:
        attempts = (_trust_region(system, scale) for scale in (1.0, "jac"))
        root = next((found for found in attempts if found is not None), None)
        system.leave_the_tape()
    if root is None:
        for term in (*search.guess, search.other, *system.inputs):
            v.searched(term)  # elsewhere there may be one
        gap = Gap(call.token, f"'{call.token.text}' finds no solution from its guess.")
        return [gap, gap, v.scalar(-2), gap, gap]
    residuals, result = np.zeros((len(system(root)), 1)), system.followed(root)
    is_far = not np.allclose(root, system.start, 0.05, 0)
    is_pure = call.run.side_effects == effects
    if call.run.is_first and search.method == DOGLEG and is_far and is_pure:
        _note_rival(call, system, root)
    details = Gap(call.token, "a solver's report is not kept.")
    return [result, residuals, v.scalar(1), details, details]


def _fsolve(
    call: Invocation, function: Value, guess: Value, _: Value = None, *extra: Value
) -> list[Value]:
    return _solve(call, function, Search(DOGLEG, guess_terms(guess)), guess.shape, extra)


def _with_code(
    method: int, call: Invocation, function: Value, guess: Value, *others: Value
) -> list[Value]:
    """`csolve`, whose second result is 0 on success."""
    search = Search(method, guess_terms(guess))
    root, _, flag, *_ = _solve(call, function, search, guess.shape, others[3:])
    return [root, v.scalar(0 if flag > 0 else 4)]


def _dynare_solve(call: Invocation, function: Value, guess: Value, *others: Value) -> list[Value]:
    """The function's own arguments follow `options_`, whose place differs between versions."""
    place = [isinstance(other, dict) for other in others].index(True)
    return _with_code(DOGLEG, call, function, guess, None, None, None, *others[place + 1 :])


def _least_squares(call: Invocation, function: Value, guess: Value, *others: Value) -> list[Value]:
    """`lsqnonlin`, if the sum of squares can be made zero within the bounds."""
    root, residuals, flag, *rest = _fsolve(call, function, guess, None, *others[3:])
    for sign, bound in zip((">=", "<="), others, strict=False):
        if v.numeric(bound).size:
            is_within = operate(sign, v.numeric(root).reshape(-1, 1), bound.reshape(-1, 1))
            if not v.truths(is_within).all():
                raise Misfit("the root that was found is outside the bounds")
    return [root, root if type(root) is Gap else v.scalar(0), residuals, flag, *rest]


def _fzero(
    call: Invocation, function: Value, guess: Value, _: Value = None, *extra: Value
) -> list[Value]:
    first, *other = guess_terms(guess)
    search = Search(BETWEEN if other else OUTWARDS, [first], *other)
    return _solve(call, function, search, (1, 1), extra)


def _searched(value: Value) -> Array:
    """The numbers that LAPACK is given. Which root comes first may change with any of them."""
    if not v.is_traced(value):
        return v.numeric(value)
    for term in value.flat:
        v.searched(term)
    return values_of(value.flat).reshape(value.shape)


def _roots(call: Invocation, coefficients: Value) -> Value:
    levels = _searched(coefficients).ravel()
    v.check_size(len(levels) ** 2, traced=True)
    call.run.spend(call.token, len(levels) ** 2)
    found = np.roots(levels)
    if not v.is_traced(coefficients):
        return v.simplest(found[:, None])
    shared = v.members(v.traced(coefficients))

    def residuals(x: Array) -> Array:
        """Horner's rule, at a real point or at the two parts of a complex one."""
        (a, b), real, imaginary = [*x.flat, terms.ZERO][:2], terms.ZERO, terms.ZERO
        for coefficient in shared:
            real, imaginary = map(
                v.shareable, (real * a - imaginary * b + coefficient, real * b + imaginary * a)
            )
        return np.array([[real, imaginary][: x.size]], object)

    def follow(root: complex) -> Term:
        start = v.row([root.real, root.imag] if root.imag else [root.real])
        parts = v.members(v.traced(Residuals(call, residuals, start).followed(start[0])))
        return Term("complex", None, parts) if root.imag else parts[0]

    return v.container(list(map(follow, found.tolist())), np.ndarray)


def eigenpairs(call: Invocation, matrix: Value, *form: Value) -> list[Value] | None:
    """`eig` of a small traced matrix, as roots. None unless they are real and distinct."""
    if not v.is_traced(matrix) or len(matrix) > _MAX_EIGENVALUES:
        return None
    shared = v.traced(matrix)
    is_symmetric = v.truths(operate("==", shared, shared.T)).all()
    levels = values_of(shared.flat).reshape(shared.shape) if is_symmetric else _searched(shared)
    vectors, values = mathematics.WITHOUT_FORMULA["eig"](levels, v.text("vector"), outputs=2)
    apart = np.diff(np.sort(values.real, axis=None)) > 1e-6 * np.abs(values).max()
    if values.dtype.kind == "c" or not apart.all():
        return None

    def residuals(x: Array) -> Array:
        value, vector = x[0, 0], x[1:]
        return np.vstack([shared @ vector - vector * value, vector.T @ vector - 1])

    def follow(x: Vector) -> Array:
        search = Search(NEWTON, guess_terms(x[:, None]))
        return v.traced(Residuals(call, residuals, x[:, None], search).followed(x))

    pairs = np.hstack(list(map(follow, np.vstack([values.T, vectors]).T)))
    if is_symmetric:  # these always ascend, so while they do they are the ones that LAPACK gives
        margin = v.scalar(1e-9 * np.abs(values).max())
        v.truths(operate(">", operate("-", pairs[:1, 1:], pairs[:1, :-1]), margin))
    is_vector = v.string(form[0]) == "vector" if form else call.outputs < 2
    shown = v.simplest(pairs[:1].T if is_vector else np.diag(pairs[0]))
    return [shown] if call.outputs < 2 else [v.simplest(pairs[1:]), shown]


def _integral(
    call: Invocation, function: Value, lower: Value, upper: Value, *options: Value
) -> Value:
    """By the tanh-sinh rule, whose sum is a formula. Every second node must give the same."""
    handle, (a, b) = call.handle(function), values_of(guess_terms(lower) + guess_terms(upper))
    if math.isinf(a) and math.isinf(b):
        below = _integral(call, function, lower, v.scalar(0))
        return operate("+", below, _integral(call, function, v.scalar(0), upper))
    if math.isinf(a):
        return -_integral(call, function, upper, lower)
    if any(v.is_text(x) and "tol" not in v.string(x).lower() for x in options):
        raise TypeError
    for count in (32, 64, 128, 256):
        t = np.linspace(-3, 3, 2 * count + 1)[None]
        growth = np.exp(np.pi * np.sinh(t))
        share = growth if math.isinf(b) else growth / (1 + growth)
        slope = share if math.isinf(b) else share / (1 + growth)
        weights = np.pi * np.cosh(t) * 3 / count * slope
        length = v.scalar(math.copysign(1, b)) if math.isinf(b) else operate("-", upper, lower)
        (heights,) = call.run.call(handle, [operate("+", lower, operate("*", length, share))], 1)
        areas = operate(".*", heights, weights)
        fine, coarse = (mathematics.FUNCTIONS["sum"](part) for part in (areas, areas[:, ::2]))
        gap = mathematics.FUNCTIONS["abs"](operate("-", operate("+", coarse, coarse), fine))
        scale = mathematics.FUNCTIONS["norm"](areas, v.scalar(1))
        if v.truths(operate("<=", gap, operate("*", scale, v.scalar(1e-8)))):
            return operate("*", fine, length)
    raise Misfit("the integral does not converge")


COMMANDS: dict[str, Command] = {
    "fsolve": _fsolve,
    "csolve": partial(_with_code, NEWTON),
    "dynare_solve": _dynare_solve,
    "fzero": _fzero,
    "lsqnonlin": _least_squares,
    "roots": _roots,
    **minimisers.COMMANDS,
    **dict.fromkeys(("integral", "quadgk"), _integral),
    **dict.fromkeys(("quad", "quadl"), lambda call, f, a, b, _=None: _integral(call, f, a, b)),
}
