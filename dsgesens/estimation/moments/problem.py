"""`MomentProblem`: a model that is any Python function, and the moments that it should match."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsgesens.arguments import named_values
from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation import inputs
from dsgesens.estimation.black_box import BlackBox, Call
from dsgesens.estimation.labels import MomentNames, Unlabelled
from dsgesens.estimation.moments.weighting import Weighting
from dsgesens.estimation.origin import Labels
from dsgesens.estimation.problem import Problem

if TYPE_CHECKING:
    from dsgesens.dsge.model import Model

Function = Callable[[dict[str, float]], Any]


class MomentProblem(Problem):
    """Minimise g'Wg over the `estimated` parameters, where g = moments(parameters) - target.

    `moments` takes a dict of all the `parameters`, whose values are the calibration and the start.
    `weights` is W, its diagonal, "identity" (the default), "diagonal" or "optimal". `covariance`
    is that of `target` itself, so already divided by the sample's size. `bounds` maps names to
    (lower, upper). If `moments` averages over simulated data, `simulations` is their size as a
    multiple of the sample's. `jacobian` gives derivatives of `moments` in place of differences,
    whose `step` is a share of each value: one number, or one by name.
    """

    _model: Model | None = None  # set if the moments are a DSGE model's
    _labels = Labels()  # those of a shipped model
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
        values = named_values("parameters", parameters)
        if isinstance(estimated, Mapping):
            values |= named_values("estimated", estimated)
        own = getattr(moments, "__name__", "")
        name = str(name or (own if own.isidentifier() else "the moment problem"))
        super().__init__(name, values, estimated, bounds)
        self._columns = list(self._values), self._estimated  # those that `jacobian` may have
        numbers, keys = inputs.flattened(target, "The target")
        if not len(numbers):
            raise DsgesensError("The target has no moments.")
        self._target = inputs.check_finite(numbers, "The target")
        self._criterion = Weighting.of(len(numbers), keys, weights, covariance, simulations)
        self._steps = inputs.step_shares(step, self._values)

    def __repr__(self) -> str:
        return (
            f"<MomentProblem {self.name}: {len(self._target)} moments, {len(self.estimated)} "
            f"estimated and {len(self.calibrated)} calibrated parameters>"
        )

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

    def _call(self) -> Call:
        read = _MomentReader(self._criterion.names, len(self._target))
        return Call("The moment function", self._moments, list(self._values), read)


@dataclass(frozen=True)
class _MomentReader:
    names: MomentNames
    count: int

    def __call__(self, result: Any) -> Vector:
        numbers = inputs.in_order(result, self.names, "gave a result that")
        if len(numbers) != self.count:
            raise DsgesensError(f"gave {len(numbers)} moments, but the target has {self.count}.")
        bad = np.flatnonzero(~np.isfinite(numbers))
        if len(bad):
            names, k = self.names, bad[0]
            which = f"at index {k}" if isinstance(names, Unlabelled) else f"'{names[k]}'"
            more = f", and {len(bad) - 1} more that are not finite" if len(bad) > 1 else ""
            value = "NaN" if np.isnan(numbers[bad[0]]) else numbers[bad[0]]
            raise DsgesensError(f"gave {value} for the moment {which}{more}")
        return np.asarray(numbers)
