"""What problems that are built on a user's functions have in common."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known, name_list, named_values
from dsgesens.errors import DsgesensError
from dsgesens.estimation.inputs import bound_pairs
from dsgesens.numerics.optimiser import Bounds


class Problem:
    """Named parameters within bounds, of which some are estimated. It is never changed."""

    def __init__(
        self, name: str, values: dict[str, float], estimated: Iterable[str], bounds: Any
    ) -> None:
        self._name, self._values = name, values
        self._estimated = name_list("estimated", estimated)
        check_known(self._estimated, values, "among the parameters")
        if not self._estimated:
            raise DsgesensError("estimated names no parameter, so there is nothing to estimate.")
        self._bounds = bound_pairs({} if bounds is None else bounds, values)

    @property
    def name(self) -> str:
        return self._name

    @property
    def parameters(self) -> pd.Series:
        """The calibration, and where estimation starts."""
        return pd.Series(self._values, dtype=float, name="value")

    @property
    def estimated(self) -> list[str]:
        return list(self._estimated)

    @property
    def calibrated(self) -> list[str]:
        return [name for name in self._values if name not in self._estimated]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return dict(self._bounds)

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """A new problem. For an estimated parameter the value is where estimation starts."""
        result = copy.copy(self)
        result._values = self._changed(values)
        bound_pairs(self._bounds, result._values)
        return result

    def _changed(self, values: Mapping[str, float]) -> dict[str, float]:
        changes = named_values("parameters", values)
        check_known(changes, self._values, f"a parameter of {self.name}")
        return self._values | changes

    def _clipped(self, values: Mapping[str, float]) -> dict[str, float]:
        """Each brought within its bounds."""
        return {n: float(np.clip(v, *self._bounds.get(n, (v, v)))) for n, v in dict(values).items()}

    def _box(self, names: Iterable[str] | None = None) -> Bounds:
        chosen = self._values if names is None else names
        return Bounds(*np.array([self._bounds.get(name, (-np.inf, np.inf)) for name in chosen]).T)
