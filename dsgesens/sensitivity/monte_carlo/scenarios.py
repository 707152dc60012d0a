"""From what a user asks for to the scenarios of an experiment."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import by_name, distinct_names, finite_number
from dsgesens.errors import DsgesensError, warn
from dsgesens.measures.curvature import standard_deviations
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.measures import deviations
from dsgesens.sensitivity.monte_carlo.replication import DRAWN, RIGHT, Scenario
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.robustness.uncertainty import error_covariance


@dataclass(frozen=True)
class ScenarioRequest:
    calibrated: list[str] | None  # with the default shifts, and freed; None for all
    shifts: dict[str, list[float]]
    free: list[tuple[str, ...]] | None
    sd: Any
    covariance: Any

    @classmethod
    def of(
        cls, calibrated: Any, shifts: Any, free: Any, sd: Any, covariance: Any
    ) -> ScenarioRequest:
        if isinstance(calibrated, pd.DataFrame):
            raise DsgesensError(
                "montecarlo takes no data. For samples like these, give it estimate(model, data)."
            )
        if calibrated is None and any(each is not None for each in (shifts, free, sd, covariance)):
            calibrated = []
        given = {} if shifts is None else by_name("shifts", shifts, "{'delta': 0.005}")
        if isinstance(free, str) or not isinstance(free, Iterable | None):
            free = [free]
        return cls(
            None if calibrated is None else distinct_names("calibrated", calibrated),
            {name: _amounts(name, wanted) for name, wanted in given.items()},
            None if free is None else [tuple(distinct_names("free", group)) for group in free],
            None if sd is None else by_name("sd", sd, "{'delta': 0.005}"),
            None if covariance is None else _labelled(covariance),
        )

    def involved(self) -> list[str] | None:
        """What the audit must have as calibrated; None for all that are."""
        if self.calibrated is None:
            return None
        freed = [name for group in self.free or [] for name in group]
        drawn = [*(self.sd or {}), *([] if self.covariance is None else self.covariance.columns)]
        return list(dict.fromkeys([*self.calibrated, *self.shifts, *freed, *drawn]))

    def errors(self, quadratic: Quadratic) -> pd.DataFrame:
        """The covariance of the drawn errors in the calibration; empty if there are none."""
        if not self.sd and self.covariance is None:
            return pd.DataFrame()
        return error_covariance(quadratic, self.sd, None, self.covariance)

    def scenarios(self, quadratic: Quadratic) -> list[Scenario]:
        plain = quadratic.calibrated if self.calibrated is None else self.calibrated
        shifts = {name: _default_shifts(quadratic, name) for name in plain} | self.shifts
        found = [Scenario(RIGHT)]
        for name, amounts in shifts.items():
            found += _wrong(quadratic, name, amounts)
        groups = (
            [(name,) for name in plain] if self.free is None else list(dict.fromkeys(self.free))
        )
        lost = [group for group in groups if not _identified(quadratic, group)]
        if lost and self.free is not None:
            raise DsgesensError(
                f"With {listed(lost[0])} free, not every estimate is identified. Leave that out."
            )
        if lost:
            warn(f"Not freed, as they would not be identified: {', '.join(g[0] for g in lost)}.")
        found += [Scenario(f"free {', '.join(g)}", freed=g) for g in groups if g and g not in lost]
        return found if self.errors(quadratic).empty else [*found, Scenario(DRAWN)]


def _amounts(name: str, wanted: Any) -> list[float]:
    """One number goes both ways."""
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [size := finite_number(f"The shift of {name}", wanted), -size]
    amounts = sorted({finite_number(f"A shift of {name}", amount) for amount in wanted})
    if 0 in amounts or not amounts:
        raise DsgesensError(
            f"Give {name} shifts other than 0. The right calibration is always run."
        )
    return amounts


def _labelled(covariance: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(dict(covariance.items()), dtype=float)
    except (AttributeError, TypeError, ValueError):
        raise DsgesensError(
            "covariance must be a DataFrame with calibrated parameters as rows and columns."
        ) from None


def _default_shifts(quadratic: Quadratic, name: str) -> list[float]:
    """Iskrev's one standard deviation, unless that would take the parameter out of its range."""
    deviation = deviations(quadratic, unrestricted=True)[name]
    size = float(f"{np.fmin(deviation, quadratic.usual_span(name)):.2g}")
    (low, high), value = quadratic.limits(name), quadratic.calibration[name]
    return [shift for shift in (-size, size) if low <= value + shift <= high]


def _wrong(quadratic: Quadratic, name: str, amounts: list[float]) -> list[Scenario]:
    (low, high), value = quadratic.limits(name), quadratic.calibration[name]
    for amount in amounts:
        if not low <= value + amount <= high:
            raise DsgesensError(
                f"A shift of {amount:g} takes {name} from {value:g} out of its bounds "
                f"[{low:g}, {high:g}]."
            )
    digits = next(n for n in range(3, 18) if len({f"{a:.{n}g}" for a in amounts}) == len(amounts))
    return [Scenario(f"{name} {amount:+.{digits}g}", {name: amount}) for amount in amounts]


def _identified(quadratic: Quadratic, freed: Iterable[str]) -> bool:
    found = standard_deviations(quadratic.curvature, quadratic.places_with(freed))
    return all(map(math.isfinite, found))
