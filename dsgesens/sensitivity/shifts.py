"""The default change in a calibrated value, for the findings, the checks and the freed priors.

It starts from a convention, `usual_span`. For a DSGE model it is then shortened as far as the model
and the data ask. A function of the user's is not evaluated for that, and its scale is not known.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.hyperparameters import is_hyperparameter
from dsgesens.estimation.priors import OF_SPAN
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.numerics.null_space import unit_diagonal
from dsgesens.sensitivity.pages.findings import LARGEST_MOVE, PLAIN_FALL
from dsgesens.sensitivity.quadratic import Quadratic

_SHARES = (1, 1 / 2, 1 / 4, 1 / 16, 1 / 64, 1 / 256, 1 / 4096)  # tried until the model solves


class Shift(NamedTuple):
    amount: float
    shortened_by: str | None = None  # "model", "data" or "move"


class ShiftRule:
    def __init__(self, quadratic: Quadratic) -> None:
        # The same shifts serve exact and approximate predictions.
        self._quadratic = quadratic.exactly_if_free() or quadratic

    def shift(self, name: str) -> Shift:
        """A finding's. It goes up, unless the way down can be longer.

        A value of 1 rather falls, as it may be a discount factor or a share.
        """
        quadratic = self._quadratic
        value, (low, high) = quadratic.calibration[name], self._room(name)
        size = float(f"{OF_SPAN * quadratic.usual_span(name):.2g}")
        wanted = [-size, size] if value == 1 else [size, -size]
        inside = [amount for amount in wanted if low < value + amount < high]
        return self._longest(name, inside) if inside else Shift(size)

    def spans(self, name: str) -> tuple[float, float]:
        """The largest shifts that a check tries, down and up. A side with no room has 0."""
        quadratic = self._quadratic
        value, (low, high) = quadratic.calibration[name], self._room(name)
        size = quadratic.usual_span(name)
        down, up = min(size, (value - low) / 2), min(size, (high - value) / 2)
        return self._longest(name, [-max(down, 0.0)])[0], self._longest(name, [max(up, 0.0)])[0]

    def stated(self, name: str, sd: float) -> Shift:
        """The user's own, which is never shortened."""
        quadratic, value = self._quadratic, self._quadratic.calibration[name]
        for low, high in (quadratic.domain(name), quadratic.limits(name)):
            for amount in (sd, -sd):
                if sd == 0 or low < value + amount < high:
                    return Shift(amount + 0.0)
        raise DsgesensError(f"An sd of {sd:g} takes {name} out of its bounds in both directions.")

    def _room(self, name: str) -> tuple[float, float]:
        """Its domain, on its own side of 1 and -1."""
        value, (low, high) = self._quadratic.calibration[name], self._quadratic.domain(name)
        marks = [] if is_hyperparameter(name) else [-1.0, 1.0]
        below, above = [x for x in marks if x < value], [x for x in marks if x > value]
        return max([low, *below]), min([high, *above])

    def _longest(self, name: str, wanted: list[float]) -> Shift:
        if self._quadratic.model is None or is_hyperparameter(name) or not any(wanted):
            return Shift(wanted[0])
        limited = [self._within_the_data(name, amount) for amount in wanted]
        shorter = [
            Shift(_rounded_down(share * each.amount), "model") if share < 1 else each
            for share in _SHARES
            for each in limited
        ]
        shorter.sort(key=lambda each: -abs(each.amount))
        return next((each for each in shorter if self._solves(name, each.amount)), shorter[-1])

    def _within_the_data(self, name: str, amount: float) -> Shift:
        """By the quadratic: the fit does not plainly worsen, and no estimate is thrown far."""
        quadratic = self._quadratic
        place = quadratic.calibrated.index(name)
        rise, curvature = math.copysign(1, amount) * self._slopes[place], self._curvatures[place]
        moves = np.nan_to_num(np.abs(quadratic.sensitivity[:, place]) / quadratic.standard_errors)
        # Each limit is given by its inverse. The first solves -rise s + curvature s^2 / 2 = fall.
        tightness = {
            "data": (math.sqrt(rise**2 + 2 * PLAIN_FALL * curvature) - rise) / (2 * PLAIN_FALL),
            "move": float(moves.max()) / LARGEST_MOVE,
        }
        cause = max(tightness, key=lambda key: tightness[key])
        if not 1 < abs(amount) * tightness[cause] < math.inf:
            return Shift(amount)
        return Shift(_rounded_down(math.copysign(1 / tightness[cause], amount)), cause)

    def _solves(self, name: str, amount: float) -> bool:
        """At the estimates, or at their predictions."""
        quadratic, objective = self._quadratic, self._quadratic.objective
        changes = np.nan_to_num(quadratic.sensitivity[:, quadratic.calibrated.index(name)]) * amount
        predicted = objective.parameters.clipped(quadratic.values[quadratic.estimated] + changes)
        for estimates in ({}, predicted):
            with suppress(DsgesensError):
                objective.at({**estimates, name: quadratic.calibration[name] + amount}).value()
                return True
        return False

    @cached_property
    def _slopes(self) -> Vector:
        """Of the likelihood that the fit maximised. Otherwise 0, as they are on average."""
        quadratic, objective = self._quadratic, self._quadratic.objective
        names = [name for name in quadratic.calibrated if not is_hyperparameter(name)]
        if not (quadratic.is_cheap and isinstance(objective, SmoothObjective)):
            return np.zeros(len(names))
        surface = objective.criterion(names)
        return surface.value_and_gradient(surface.values)[1]

    @cached_property
    def _curvatures(self) -> Vector:
        """Of the profile in each calibrated value alone, as expected, with any priors."""
        quadratic = self._quadratic
        is_likelihood = isinstance(quadratic.objective, SmoothObjective)
        hessian = quadratic.hessian if is_likelihood and quadratic.uses_hessian else None
        curvature = hessian.exact.curvature if hessian else quadratic.precision
        count, (scaled, scales) = curvature.estimated_count, unit_diagonal(curvature.expected)
        across = scaled[:count, count:]
        absorbed = (across * np.linalg.lstsq(scaled[:count, :count], across, 1e-12)[0]).sum(axis=0)
        return np.asarray((np.diag(scaled)[count:] - absorbed - 1e-9).clip(0) * scales[count:] ** 2)


def _rounded_down(amount: float) -> float:
    """To two digits, so that it can be typed, and is the same on every machine."""
    unit = 10.0 ** (math.floor(math.log10(abs(amount))) - 1)
    return float(f"{math.trunc(amount / unit * (1 + 1e-9)) * unit:.2g}")
