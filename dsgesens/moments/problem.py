"""`MomentProblem`: a model that is any Python function, and the moments that it should match."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.optimiser import Box
from dsgesens.functions import inputs
from dsgesens.functions.black_box import BlackBox, Call
from dsgesens.moments.criterion import Criterion

if TYPE_CHECKING:
    from dsgesens.model import Model

Function = Callable[[dict[str, float]], Any]


class MomentProblem:
    """Minimise g'Wg over the `estimated` parameters, where g = moments(parameters) - target.

    `moments` takes a dict of all the `parameters`, whose values are the calibration and the start.
    `weights` is W, its diagonal, "identity" (the default), "diagonal" or "optimal". `covariance`
    is that of `target` itself, so already divided by the sample's size. `bounds` maps names to
    (lower, upper). If `moments` averages over simulated data, `simulations` is their size as a
    multiple of the sample's. `jacobian` gives derivatives of `moments` in place of differences,
    whose `step` is a share of each value: one number, or one by name.
    """

    _model: Model | None = None  # set if the moments are a DSGE model's
    _notes: Sequence[str] = ()  # warnings that every fit and audit inherits

    def __init__(
        self,
        moments: Function,
        target: Any,
        parameters: Mapping[str, float],
        estimated: Iterable[str],
        weights: Any = None,
        covariance: Any = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        *,
        jacobian: Function | None = None,
        simulations: float | None = None,
        step: float | Mapping[str, float] | None = None,
        name: str | None = None,
    ) -> None:
        for role, function in (("moments", moments), ("jacobian", jacobian or moments)):
            if not callable(function):
                raise DsgesensError(
                    f"{role} must be a function of a dict of parameter values, not a "
                    f"{type(function).__name__}."
                )
        self._moments: Any = moments  # None in a fit that was read from a file
        self._jacobian = jacobian
        self._values = inputs.named_values(parameters, "parameters")
        if isinstance(estimated, Mapping):
            self._values |= inputs.named_values(estimated, "estimated")
        self._estimated = inputs.name_list(estimated, "estimated")
        inputs.check_known(self._estimated, self._values, "among the parameters")
        if not self._estimated:
            raise DsgesensError("estimated names no parameter, so there is nothing to estimate.")
        self._columns = list(self._values), self._estimated  # those that `jacobian` may have
        numbers, keys = inputs.flattened(target, "The target")
        if not len(numbers):
            raise DsgesensError("The target has no moments.")
        self._target = inputs.check_finite(numbers, "The target")
        self._criterion = Criterion.of(len(numbers), keys, weights, covariance, simulations)
        self._bounds = inputs.bound_pairs({} if bounds is None else bounds, self._values)
        self._steps = inputs.step_shares(step, self._values)
        own = getattr(moments, "__name__", "")
        self._name = str(name or (own if own.isidentifier() else "the moment problem"))

    def __repr__(self) -> str:
        return (
            f"<MomentProblem {self.name}: {len(self._target)} moments, {len(self.estimated)} "
            f"estimated and {len(self.calibrated)} calibrated parameters>"
        )

    @property
    def name(self) -> str:
        return self._name

    @property
    def parameters(self) -> pd.Series:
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

    @property
    def target(self) -> pd.Series:
        return pd.Series(self._target, self._criterion.index, name="target", copy=True)

    @property
    def weights(self) -> pd.DataFrame:
        index = self._criterion.index
        return pd.DataFrame(self._criterion.weights, index, index, copy=True)

    def moments(self, parameters: Mapping[str, float] | None = None) -> pd.Series:
        """The model's moments, with these values in place of the problem's."""
        self._require_function("Evaluating the moments")
        x = np.array(list(self._changed({} if parameters is None else parameters).values()))
        return pd.Series(BlackBox(self._call())(x), self._criterion.index, name="model")

    def with_parameters(self, values: Mapping[str, float]) -> MomentProblem:
        """A new problem. For an estimated parameter the value is where estimation starts."""
        result = copy.copy(self)
        result._values = self._changed(values)
        inputs.bound_pairs(self._bounds, result._values)
        return result

    def _changed(self, values: Mapping[str, float]) -> dict[str, float]:
        changes = inputs.named_values(values, "parameters")
        inputs.check_known(changes, self._values, f"a parameter of {self.name}")
        return self._values | changes

    def _estimating(self, names: Iterable[str]) -> MomentProblem:
        result = copy.copy(self)
        result._estimated = list(names)
        return result

    def _require_function(self, purpose: str) -> None:
        if self._moments is None:
            raise DsgesensError(
                f"{purpose} needs the moment function, which a file cannot hold. Open the fit with "
                "load_fit(path, problem=problem)."
            )

    def _box(self) -> Box:
        pairs = [self._bounds.get(name, (-np.inf, np.inf)) for name in self._values]
        return Box(*np.array(pairs).T)

    def _call(self) -> Call:
        read = _MomentReader(self._criterion.names, len(self._target))
        return Call("The moment function", self._moments, list(self._values), read)


@dataclass(frozen=True)
class _MomentReader:
    names: list[str] | None
    count: int

    def __call__(self, result: Any) -> Vector:
        numbers = inputs.in_order(result, self.names, "gave a result that")
        if len(numbers) != self.count:
            raise DsgesensError(f"gave {len(numbers)} moments, but the target has {self.count}.")
        bad = np.flatnonzero(~np.isfinite(numbers))
        if len(bad):
            which = f"'{self.names[bad[0]]}'" if self.names else f"at index {bad[0]}"
            more = f", and {len(bad) - 1} more that are not finite" if len(bad) > 1 else ""
            value = "NaN" if np.isnan(numbers[bad[0]]) else numbers[bad[0]]
            raise DsgesensError(f"gave {value} for the moment {which}{more}")
        return np.asarray(numbers)
