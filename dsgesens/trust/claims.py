"""Claims and quantities, as text or as functions of a dict of the parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.errors import DsgesensError
from dsgesens.functions.quantities import OfParameters, Quantities
from dsgesens.origin import Origin
from dsgesens.trust.expressions import Expression

_BUILT_IN = ("irf", "variance_shares")


@dataclass(frozen=True)
class Claim:
    text: str
    function: Callable[[dict[str, float]], Any]
    holds_at_zero: bool
    origin: Origin

    @classmethod
    def of(cls, given: Any, origin: Origin) -> Claim:
        if isinstance(given, str):
            expression = Expression(given, origin, is_claim=True)
            return cls(" ".join(given.split()), expression, expression.holds_at_zero, origin)
        if not callable(given):
            raise DsgesensError(
                "A claim is text such as 'r_pi > 1', or a function of a dict of the parameters "
                f"that is above 0 while the claim holds; not {given!r}."
            )
        return cls(f"{name_of(given)} > 0", given, False, origin)

    def at(self, changes: Mapping[str, float]) -> float:
        """The margin with these parameters set, and the others at their audited values."""
        return float(OfParameters(self, self.origin)(changes))

    def __call__(self, parameters: dict[str, float]) -> float:
        """The margin by which it holds."""
        try:
            margin = self.function(parameters)
        except DsgesensError:
            raise
        except Exception as error:
            raise DsgesensError(f"The claim raised {type(error).__name__}: {error}") from error
        if isinstance(margin, np.ndarray) and margin.size == 1:
            margin = margin.item()
        if isinstance(margin, bool) or not isinstance(margin, Real):
            raise DsgesensError(
                "A claim's function must return one number that is above 0 while the claim holds, "
                f"as p['r_pi'] - 1 does; not a {type(margin).__name__}."
            )
        if not math.isfinite(margin):
            raise DsgesensError(f"The claim {self.text} has no finite value at these estimates.")
        return float(margin)

    def holds(self, margin: float) -> bool:
        return margin > 0 or (margin == 0 and self.holds_at_zero)


def name_of(function: Any) -> str:
    name = getattr(function, "__name__", "<lambda>")
    return "function" if name == "<lambda>" else name


def differentiated(
    given: Any, origin: Origin, differentiate: Callable[[Any], Quantities]
) -> tuple[pd.Series, pd.DataFrame, list[str]]:
    """Values, gradients and warnings, under flat names. `given` is as for `standard_errors`."""
    function = given
    if isinstance(given, str) and given not in _BUILT_IN:
        given = [given]
    if isinstance(given, list | tuple) and given and all(isinstance(text, str) for text in given):
        given = {" ".join(text.split()): text for text in given}
    if isinstance(given, dict) and given and all(isinstance(text, str) for text in given.values()):
        function = _Several({name: Expression(text, origin) for name, text in given.items()})
        OfParameters(function, origin)({})  # so that a mistake in the text is told as one
    found = differentiate(function)
    names = [_flat(label, function) for label in found.values.index]
    if found.scalar and callable(function):
        names = [name_of(function)]
    return found.values.set_axis(names), found.gradient.set_axis(names), found.warnings


@dataclass(frozen=True)
class _Several:
    expressions: dict[str, Expression]

    def __call__(self, parameters: dict[str, float]) -> dict[str, float]:
        return {name: expression(parameters) for name, expression in self.expressions.items()}


def _flat(label: Any, function: Any) -> str:
    if isinstance(label, str):
        return label
    stem = function if isinstance(function, str) else name_of(function)
    return f"{stem}[{', '.join(map(str, label if isinstance(label, tuple) else [label]))}]"
