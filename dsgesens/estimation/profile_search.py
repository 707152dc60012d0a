"""The search for one end of a profile interval, by re-estimation ever further out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dsgesens.errors import DsgesensError
from dsgesens.estimation.interval_pages import ProfileEnd
from dsgesens.estimation.objective import Objective
from dsgesens.estimation.posterior import Budget
from dsgesens.estimation.search import reestimate
from dsgesens.numerics.crossing import Crossing, first_crossing

_FARTHEST = 1000  # in first steps
_RETRIES = 8
_FAILURE_COST = 10  # evaluations, for the starts that a failed re-estimation has tried
_LOOK_BEYOND, _STRIDE = 1.75, 1.35  # for a second optimum, until χ is this many times z
SLACK = 0.05  # in χ²: what a search may fall short by


@dataclass(frozen=True)
class _Solved:
    objective: Objective  # at the restricted optimum
    statistic: float
    converged: bool


@dataclass
class _Profile:
    """To one side of an estimate, by distance from it. Each point starts from its neighbours."""

    objective: Objective
    top: float  # the value from which falls are measured
    name: str
    side: int
    dispersion: float
    budget: Budget
    failure: str = ""

    def __post_init__(self) -> None:
        self._others = [each for each in self.objective.parameters.estimated if each != self.name]
        self.solved = {0.0: _Solved(self.objective, self._statistic(self.objective), True)}

    def value_at(self, distance: float) -> float:
        parameters, name = self.objective.parameters, self.name
        return parameters.clipped({name: parameters.values[name] + self.side * distance})[name]

    def root(self, distance: float) -> float:
        """χ; NaN if the model has no value there."""
        if distance not in self.solved:
            nearest = min(self.solved, key=lambda known: abs(known - distance))
            # The others may have to follow for the model to have a solution at all.
            if not self._solve(distance) and self._others and self._solve((nearest + distance) / 2):
                self._solve(distance)
        found = self.solved.get(distance)
        return math.nan if found is None else math.sqrt(min(max(found.statistic, 0.0), 1e6))

    def dip(self) -> list[Any] | None:
        """The lowest statistic that is below one nearer in, and the estimates there."""
        outward = [self.solved[distance] for distance in sorted(self.solved)]
        peaks = np.maximum.accumulate([each.statistic for each in outward])
        dips = [
            each for each, peak in zip(outward, peaks, strict=True) if each.statistic < peak - SLACK
        ]
        if not dips:
            return None
        lowest = min(dips, key=lambda each: each.statistic)
        there = lowest.objective.parameters
        return [lowest.statistic, {name: there.values[name] for name in there.estimated}]

    def _statistic(self, objective: Objective) -> float:
        return 2 * (self.top - objective.value()) / self.dispersion

    def _solve(self, distance: float) -> bool:
        near, *far = sorted(self.solved, key=lambda known: abs(known - distance))[:2]
        base, held = self.solved[near].objective, {self.name: self.value_at(distance)}
        start = {name: base.parameters.values[name] for name in self._others}
        for known in far:
            share = float(np.clip((distance - near) / (known - near), -3, 1))
            there = self.solved[known].objective.parameters.values
            start = {name: value + share * (there[name] - value) for name, value in start.items()}
        try:
            optimum = reestimate(base.estimating(self._others), held, start) if start else None
            self.budget.spend(1 + (optimum.evaluations if optimum else 0))
            # Of the whole objective, as the restricted one leaves out this parameter's prior.
            found = base.at(held | (optimum.estimates if optimum else {}))
            statistic = self._statistic(found)
        except DsgesensError as error:
            self.budget.spend(_FAILURE_COST)
            self.failure = str(error).splitlines()[0]
            return False
        converged = optimum is None or optimum.failure is None or optimum.edge is not None
        self.solved[distance] = _Solved(found, statistic, converged)
        return True


def interval_end(
    objective: Objective, top: float, z: float, task: Sequence[Any], budget: Budget | None = None
) -> dict[str, Any]:
    """The outermost value that is not rejected, all that were tried, and any dip among them.

    It raises BudgetSpent after the re-estimation that overdraws the `budget`.
    """
    name, side, dispersion, error = task
    end: ProfileEnd = {"value": math.nan, "kind": "unscaled", "gaps": [], "failure": None}
    estimate, box = objective.parameters.values[name], objective.parameters.box([name])
    if error == 0:  # data without noise
        end["value"], end["kind"] = estimate, "rejected"
    if error == 0 or not 0 < dispersion < math.inf:
        return {"end": end, "tried": [], "dip": None}
    room = abs(float((box.upper if side > 0 else box.lower)[0]) - estimate)
    size = float(box.ranges(np.array([estimate]))[0])
    first = min(z * error, size) if error < math.inf else size / 100
    limit = min(room, _FARTHEST * max(first, size / 100))
    profile = _Profile(objective, top, name, side, dispersion, budget or Budget())

    def margin(origin: float, distance: float, way: int = 1) -> float:
        # Never 0, which a trial on a quadratic may hit.
        return z - profile.root(origin + way * distance) or -1e-300

    def edge(origin: float, found: Crossing, way: int = 1) -> float:
        """Where χ is z, between the last point inside and the first outside."""
        near, far = found.holds_at, found.overturned_at or found.holds_at
        low, high = margin(origin, near, way), margin(origin, far, way)
        return origin + way * (near + (far - near) * low / (low - high or 1.0))

    inside: float | None = 0.0
    retries = _RETRIES
    while inside is not None:
        origin, inside = inside, None
        found = first_crossing(partial(margin, origin), margin(origin, 0), first, limit - origin)
        # A point that failed from afar may have a solution, now that there is one close by.
        if found.failed_at and retries and not math.isnan(margin(origin, found.failed_at)):
            inside, first = origin + found.holds_at, found.failed_at - found.holds_at
            retries -= 1
        distance = origin + (found.overturned_at or math.inf)
        while inside is None and distance < limit and profile.root(distance) < _LOOK_BEYOND * z:
            outside, distance = distance, min(_STRIDE * distance, limit)
            if profile.root(distance) < z:
                inside, width = distance, distance - outside
                inward = partial(margin, inside, way=-1)
                back = first_crossing(inward, inward(0), width, width)
                edges = edge(origin, found), edge(inside, back, -1)
                if profile.solved[outside].converged:  # or the gap may be the search's fault
                    end["gaps"].append(sorted(map(profile.value_at, edges)))

    reached = origin + found.holds_at
    if found.overturned_at is not None and found.failed_at is None:
        outside, reached = origin + found.overturned_at, edge(origin, found)
        end["kind"] = "rejected" if profile.solved[outside].converged else "unconverged"
    elif found.failed_at is not None:
        end["kind"], end["failure"] = "failed", profile.failure
    else:
        end["kind"], reached = ("bound", room) if limit == room else ("open", math.inf)
    end["value"] = profile.value_at(reached)
    tried = [[profile.value_at(t), each.statistic] for t, each in profile.solved.items()]
    return {"end": end, "tried": tried, "dip": profile.dip()}
