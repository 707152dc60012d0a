"""What the checks need of an audit, whatever kind of fit lies behind it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known, distinct_names
from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.origin import Origin
from dsgesens.measures.curvature import Curvature, covariance, mapped, standard_deviations
from dsgesens.measures.sensitivity import sensitivity
from dsgesens.report.sentences import listed

_SPAN_AT_ZERO = 0.1
_OF_SPAN = 0.4


@dataclass(frozen=True)
class Subject:
    estimates: dict[str, float]
    calibration: dict[str, float]
    curvature: Curvature  # behind the predictions
    precision: Curvature  # behind the audit's gains
    origin: Origin
    context: Mapping[str, Any]
    robust: bool  # `curvature` is exact
    no_maximum: str | None  # why nothing is predicted

    @property
    def estimated(self) -> list[str]:
        return list(self.estimates)

    @property
    def calibrated(self) -> list[str]:
        return list(self.calibration)

    @property
    def name(self) -> str:
        return str(self.context.get("model") or "the fit")

    @property
    def at_bounds(self) -> list[str]:
        return list(self.context.get("at_bounds") or [])

    @cached_property
    def sensitivity(self) -> Matrix:
        """NaN for an estimate that is not identified, and throughout without a maximum."""
        return sensitivity(self.curvature) * (np.nan if self.no_maximum else 1.0)

    def through_estimates(self, gradient: pd.DataFrame) -> pd.DataFrame:
        """The indirect effects on quantities that have this gradient in the parameters."""
        effects = mapped(gradient[self.estimated].to_numpy(float), self.sensitivity)
        return pd.DataFrame(effects, gradient.index, self.calibrated)

    def unpredicted(self) -> list[str]:
        """A warning for a result that rests on the predictions, if some of them are missing."""
        if self.no_maximum:
            return [f"{self.no_maximum} So nothing is predicted."]
        lost = np.isinf(standard_deviations(self.curvature, self.curvature.estimated))
        rows = list(compress(self.estimated, lost))
        columns = list(compress(self.calibrated, map(any, np.isnan(self.sensitivity[~lost]).T)))
        notes = []
        if rows:
            notes.append(
                f"Nothing is predicted of what depends on {listed(rows)}: it is not identified."
            )
        if columns:
            notes.append(
                f"Nothing is predicted of a shift in {listed(columns)}: the likelihood does not "
                "change smoothly there, as at a unit root."
            )
        return notes

    @cached_property
    def covariance(self) -> Matrix:
        """Of the estimates over samples, with the calibration taken as known."""
        given = self.origin.covariance()
        return covariance(self.curvature, self.curvature.estimated) if given is None else given

    @cached_property
    def scales(self) -> Vector:
        """A unit for each estimate: its standard error, or else what the curvature suggests."""
        by_curvature = standard_deviations(self.curvature, self.curvature.estimated)
        if np.isnan(by_curvature).any():
            by_curvature = standard_deviations(self.precision, self.precision.estimated)
        try:
            errors = np.sqrt(np.diag(self.covariance))
        except DsgesensError:
            return by_curvature
        return errors if (errors > 0).all() else by_curvature

    def check_calibrated(self, names: Iterable[Any]) -> list[str]:
        chosen = distinct_names("calibrated", names)
        check_known(chosen, self.calibration, "a calibrated parameter of this audit")
        if not chosen:
            raise DsgesensError("There is no calibrated parameter to check.")
        return chosen

    def limits(self, name: str) -> tuple[float, float]:
        return self.origin.bounds().get(name, (-math.inf, math.inf))

    def domain(self, name: str) -> tuple[float, float]:
        """Its bounds. Without any, it keeps its sign, and stays below 1 in size if it is now."""
        value = self.calibration[name]
        if value == 0 or self.limits(name) != (-math.inf, math.inf):
            return self.limits(name)
        far = math.copysign(1.0 if abs(value) < 1 else math.inf, value)
        return min(0.0, far), max(0.0, far)

    def span(self, name: str) -> float:
        """A sizeable shift that keeps the parameter what it is: half the way to 0, 1 or -1.

        Shares stay shares, discount factors stay near 1, and gross rates stay above it.
        """
        value = self.calibration[name]
        marks = [mark for mark in (-1.0, 0.0, 1.0, *self.limits(name)) if mark != value]
        half_way = min(abs(mark - value) for mark in marks) / 2
        if value != 0:
            return half_way
        # Zero says nothing of the units, so go no further than moves an estimate by its error.
        moves = self.sensitivity[:, self.calibrated.index(name)] / self.scales
        pull = np.abs(np.nan_to_num(moves)).max()
        return min(half_way, _SPAN_AT_ZERO, 1 / float(pull) if pull > 0 else math.inf)

    def shifts(self, name: str, sd: float | None) -> list[float]:
        """Those that a finding may use, the first preferred: the user's `sd` or else a default.

        The default is a fifth of the way to 0, 1, -1 or a bound. A value of 1 only falls, as it may
        be a discount factor or a share.
        """
        value, default = self.calibration[name], float(f"{_OF_SPAN * self.span(name):.2g}")
        if sd == 0:
            return [0.0]
        if sd is None:
            sizes, regions = [-default] if value == 1 else [default, -default], [self.domain(name)]
        else:
            sizes, regions = [sd, -sd], [self.domain(name), self.limits(name)]
        for low, high in regions:
            if inside := [shift for shift in sizes if low < value + shift < high]:
                return inside
        if sd is None:
            return [default]  # the value is outside its own bounds
        raise DsgesensError(f"An sd of {sd:g} takes {name} out of its bounds in both directions.")


def as_interval(what: str, given: Any, around: float) -> tuple[float, float]:
    """Two ends, which may be infinite, on either side of a calibrated value."""
    try:
        low, high = (float(end) for end in ([] if isinstance(given, str) else given))
    except (TypeError, ValueError):
        raise DsgesensError(f"{what} must be two numbers, low and high, not {given!r}.") from None
    if not low <= around <= high:
        raise DsgesensError(
            f"{what}, from {low:g} to {high:g}, must hold its calibrated value, {around:g}."
        )
    return low, high
