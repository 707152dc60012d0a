"""Runs a tape: values, tangents and adjoints. One compiled copy serves every model.

Row k of a tape's code is (operation, first, second, first partial, second partial). All but the
operation are rows too, and node k's value is kept at `values[k]`. The partials are the derivatives
of the node with respect to its two operands, so the rules of differentiation are not needed here.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from dsgesens.arrays import IndexTable, Matrix, Vector
from dsgesens.dsge.solver.roots import solver_step
from dsgesens.numerics.jit import kernel, subroutine

Operation = IntEnum(
    "Operation",
    "given copy add multiply divide power scale min max less less_equal equal "
    "exp log sqrt cbrt abs sign erf erfc sin cos tan asin acos atan "
    "sinh cosh tanh asinh acosh atanh gamma gammaln norminv polygamma otherwise where guess "
    "roots",
    module=__name__,
)
ZERO, ONE = 0, 1  # every tape starts with these two constants


@subroutine
def _polygamma(x: float, order: float) -> float:
    """By recurrence up to where the asymptotic series is exact."""
    if not x > -1e4:
        return np.nan
    total, factorial = 0.0, math.gamma(order + 1)
    while x < 20 + order:
        total += factorial / x ** (order + 1)
        x += 1
    total += factorial / (2 * x ** (order + 1))
    total += math.gamma(order) / x**order if order else -math.log(x)
    for k, bernoulli in enumerate((1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)):
        power = 2.0 * k + 2
        total += (
            bernoulli * math.gamma(power + order) / math.gamma(power + 1) / x ** (power + order)
        )
    return total if order % 2 else -total


@subroutine
def _normal_quantile(p: float) -> float:
    """Newton's method on the log of the nearer tail, which is concave."""
    tail = min(p, 1 - p)
    if not tail > 0:
        return math.copysign(np.inf, p - 0.5) if tail == 0 else np.nan
    x = -math.sqrt(-2 * math.log(2 * tail))
    for _ in range(8):
        below = math.erfc(-x / math.sqrt(2)) / 2
        x -= math.log(below / tail) * below * math.exp(x * x / 2) * math.sqrt(2 * math.pi)
    return x if p < 0.5 else -x


@subroutine
def _rare_operation(operation: int, a: float, b: float) -> float:
    if math.isnan(a) or math.isnan(b):
        return np.nan
    if operation == Operation.polygamma:
        return _polygamma(a, b)
    if operation == Operation.norminv:
        return _normal_quantile(a)
    if operation == Operation.gamma or operation == Operation.gammaln:
        return math.gamma(a) if operation == Operation.gamma else math.lgamma(a)
    for candidate, value in (
        (Operation.min, min(a, b)),
        (Operation.max, max(a, b)),
        (Operation.less, 1.0 * (a < b)),
        (Operation.less_equal, 1.0 * (a <= b)),
        (Operation.equal, 1.0 * (a == b)),
        (Operation.abs, abs(a)),
        (Operation.sign, 1.0 * (a > 0.0) - 1.0 * (a < 0.0)),
        (Operation.sqrt, math.sqrt(a)),
        (Operation.cbrt, np.cbrt(a)),
        (Operation.erf, math.erf(a)),
        (Operation.erfc, math.erfc(a)),
    ):
        if operation == candidate:
            return value
    for candidate, value in (
        (Operation.sin, math.sin(a)),
        (Operation.cos, math.cos(a)),
        (Operation.tan, math.tan(a)),
        (Operation.asin, math.asin(a)),
        (Operation.acos, math.acos(a)),
        (Operation.atan, math.atan(a)),
        (Operation.sinh, math.sinh(a)),
        (Operation.cosh, math.cosh(a)),
        (Operation.tanh, math.tanh(a)),
        (Operation.asinh, math.asinh(a)),
        (Operation.acosh, math.acosh(a)),
        (Operation.atanh, math.atanh(a)),
    ):
        if operation == candidate:
            return value
    return np.nan


@kernel
def evaluate(code: IndexTable, values: Vector, stop: int) -> None:
    """Compute the nodes before `stop`. Constants and inputs are already in `values`."""
    k = -1
    while k + 1 < stop:
        k += 1
        operation = code[k, 0]
        a, b = values[np.uint64(code[k, 1])], values[np.uint64(code[k, 2])]
        if operation == Operation.multiply:
            values[k] = a * b
        elif operation == Operation.add:
            values[k] = a + b
        elif operation == Operation.copy:
            values[k] = a
        elif operation == Operation.divide:
            values[k] = a / b
        elif operation == Operation.power:
            values[k] = math.pow(a, b)
        elif operation == Operation.scale:  # a product in which 0 * inf is 0
            values[k] = 0.0 if a == 0.0 else a * b
        elif operation == Operation.exp:
            values[k] = math.exp(a)
        elif operation == Operation.log:
            values[k] = math.log(a)
        elif operation == Operation.roots:
            k = solver_step(values, code[k, 1], k)
        elif operation == Operation.guess:
            values[k] = a
        elif operation == Operation.otherwise:
            values[k] = a if math.isfinite(a) else b
        elif operation == Operation.where:
            values[k] = b if a == 1.0 else 0.0
        elif operation != Operation.given:
            values[k] = _rare_operation(operation, a, b)


@subroutine
def _chain(partial: float, derivative: float) -> float:
    """The chain rule, where what does not move has no effect even through an infinite slope."""
    return 0.0 if derivative == 0.0 or partial == 0.0 else partial * derivative


@kernel
def push_tangents(code: IndexTable, values: Vector, tangents: Matrix) -> None:
    """Forward mode. `tangents` is (nodes, directions), with the inputs' rows filled in."""
    for k in range(tangents.shape[0]):
        if code[k, 0] != Operation.given:
            first, second = tangents[code[k, 1]], tangents[code[k, 2]]
            by_first, by_second = values[code[k, 3]], values[code[k, 4]]
            for i in range(tangents.shape[1]):
                tangents[k, i] = _chain(by_first, first[i]) + _chain(by_second, second[i])


@kernel
def pull_adjoints(code: IndexTable, values: Vector, adjoints: Vector) -> None:
    """Reverse mode: moves the outputs' adjoints onto the inputs, leaving zeros behind."""
    for k in range(len(adjoints) - 1, -1, -1):
        adjoint = adjoints[k]
        if adjoint != 0.0 and code[k, 0] != Operation.given:
            adjoints[code[k, 1]] += values[code[k, 3]] * adjoint
            adjoints[code[k, 2]] += values[code[k, 4]] * adjoint
            adjoints[k] = 0.0
