"""PyTensor operations that call our likelihood, under each of PyTensor's backends."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from dsgesens.arrays import Vector

ValueAndGradient = Callable[[Vector], tuple[float, Vector]]
# Our samplers' graphs are one call into the kernels, so compiling would cost seconds for nothing.
UNCOMPILED = {"mode": "FAST_COMPILE"}


class LogDensity(Op):
    """A vector to a log-density and its gradient, in one call, as they share most of the work."""

    def __init__(self, function: ValueAndGradient) -> None:
        self.function = function

    def make_node(self, x: Any) -> Apply:
        x = pt.as_tensor_variable(x).astype("float64")
        return Apply(self, [x], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: list[Vector], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = self.evaluate(inputs[0])

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        value, gradient = self.function(np.array(x, np.float64))
        return np.array(value, np.float64), np.ascontiguousarray(gradient, np.float64)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "There is no second derivative.")]
        return [cotangents[0] * outputs[1]]

    L_op = pullback  # its name before PyTensor 3


@numba_funcify.register(LogDensity)
def _for_numba(op: LogDensity, **_: Any) -> Any:
    """The kernels are compiled already and release the GIL; only the calls between them hold it."""

    def evaluate(x: Vector) -> tuple[Vector, Vector]:
        return op.evaluate(x)

    scalar, vector = numba.types.Array(numba.float64, 0, "C"), numba.float64[::1]

    @numba.njit
    def log_density(x: Vector) -> tuple[Vector, Vector]:
        with numba.objmode(value=scalar, gradient=vector):
            value, gradient = evaluate(x)
        return value, gradient

    return log_density
