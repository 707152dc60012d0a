"""What the checks need of an audit, whatever kind of fit lies behind it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dsgesens.arguments import check_known, distinct_names
from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.measures.curvature import Curvature, covariance
from dsgesens.measures.sensitivity import sensitivity
from dsgesens.origin import Origin

_SPAN_AT_ZERO = 0.1


@dataclass(frozen=True)
class Subject:
    estimates: dict[str, float]
    calibration: dict[str, float]
    curvature: Curvature  # the criterion's, behind the sensitivities
    precision: Curvature  # behind the audit's gains
    origin: Origin
    context: Mapping[str, Any]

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
    def robust(self) -> bool:
        return bool(self.context.get("robust"))

    @property
    def at_bounds(self) -> list[str]:
        return list(self.context.get("at_bounds") or [])

    @cached_property
    def sensitivity(self) -> Matrix:
        return sensitivity(self.curvature)

    @cached_property
    def covariance(self) -> Matrix:
        """Of the estimates over samples, with the calibration taken as known."""
        given = self.origin.covariance()
        return covariance(self.curvature, self.curvature.estimated) if given is None else given

    @cached_property
    def scales(self) -> Vector:
        """A unit for each estimate: its standard error, or else what the curvature suggests."""
        by_curvature = np.sqrt(np.diag(covariance(self.curvature, self.curvature.estimated)))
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
        pull = np.abs(self.sensitivity[:, self.calibrated.index(name)] / self.scales).max()
        return min(half_way, _SPAN_AT_ZERO, 1 / float(pull) if pull > 0 else math.inf)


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
