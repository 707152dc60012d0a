"""Profile intervals: the values of a parameter that re-estimation of the others cannot reject.

With the fall in the objective from its maximum written as d χ²/2, where d is its `dispersion`, a
value is inside if χ is below the normal quantile z. On a quadratic that is Wald's interval.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import Objective, Optimum
from dsgesens.estimation.search import reestimate
from dsgesens.measures.curvature import response
from dsgesens.numerics.crossing import first_crossing
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.parallel import Running, run_tasks
from dsgesens.report.blocks import Page
from dsgesens.report.display import Displayed
from dsgesens.report.interval_pages import better_fit_sentence, interval_findings, intervals_page
from dsgesens.report.progress import progress_line
from dsgesens.report.results import Interval, ProfileEnd, ProfileIntervalsResults
from dsgesens.storage import user_path, without_nonfinite

APART = 0.2  # of Wald's half-width: ends that are further apart than this differ
_FARTHEST = 1000  # in first steps
_RETRIES = 8
_LOOK_BEYOND, _STRIDE = 1.75, 1.35  # for a second optimum, until χ is this many times z
_BETTER = 0.05  # in χ²: more than the slack of a search


class ProfileIntervals(Displayed, key="profile_intervals"):
    """Made by a fit's `profile_intervals`."""

    def __init__(self, results: ProfileIntervalsResults) -> None:
        self._results = results

    def _page(self) -> Page:
        return intervals_page(self.to_dict())

    @property
    def table(self) -> pd.DataFrame:
        """By name: `estimate`, `lower`, `upper`, `wald_lower`, `wald_upper` and `differs`.

        An end is infinite if no value was rejected, and NaN if it could not be found.
        """
        rows = {
            name: {
                "estimate": each["estimate"],
                "lower": each["lower"]["value"],
                "upper": each["upper"]["value"],
                "wald_lower": each["wald"][0],
                "wald_upper": each["wald"][1],
                "differs": each["differs"],
            }
            for name, each in self._results["intervals"].items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def statistics(self) -> pd.Series:
        """The chi-squared statistic of each value that was tried, by (parameter, value)."""
        found = {
            (name, value): statistic
            for name, each in self._results["intervals"].items()
            for value, statistic in each["tried"]
        }
        return pd.Series(found, dtype=float, name="chi_squared").rename_axis(["parameter", "value"])

    @property
    def warnings(self) -> list[str]:
        """What to know before relying on the intervals."""
        return list(self._results["warnings"])

    def to_dict(self) -> ProfileIntervalsResults:
        """The results as plain values, with None for what is infinite or undefined."""
        return without_nonfinite(self._results)


def profile_intervals(
    fitted: Objective,
    errors: Mapping[str, float],
    at_bounds: Sequence[str],
    level: float,
    running: Running,
    folder: Any = None,
) -> ProfileIntervals:
    """For the parameters whose standard `errors` are given."""
    estimated, z = fitted.parameters.estimated, float(ndtri(0.5 + level / 2))
    with one_blas_thread():
        objective = fitted.expanded(estimated, [])
        dispersions = _dispersions(objective, list(errors), at_bounds)
        # Given estimates come rounded, and what they fall short by would pass for a rejection.
        polished = objective.for_tasks().maximise({})
        origin = polished.objective if polished.value > objective.value() else objective
    top = origin.value()
    values = {name: objective.parameters.values[name] for name in estimated}
    tasks = [
        (name, side, dispersions[name], error) for name, error in errors.items() for side in (-1, 1)
    ]

    def ends(label: str, top: float) -> list[dict[str, Any]]:
        inputs = folder and {**objective.provenance(estimated), "estimates": values, "level": level}
        with progress_line(running.progress) as show:
            outcomes = run_tasks(
                partial(_end, origin.for_tasks(), top, z),
                tasks,
                workers=running.workers,
                scheduler=running.scheduler,
                folder=folder and user_path(folder) / label,
                fingerprint=inputs,
                show=lambda line: show(f"ends of the profile intervals: {line}"),
            )
        return [outcome.result() for outcome in outcomes]

    found, notes = ends("from-the-fit", top), []
    better = _better_fit(objective, [each["dip"] for each in found if each["dip"]])
    if better is not None and 2 * (better.value - top) > _BETTER * np.nanmin(
        [*dispersions.values()]
    ):
        is_rejected = any(
            2 * (better.value - top) > 0.99 * z**2 * each for each in dispersions.values()
        )
        found = found if is_rejected else ends("from-a-better-fit", better.value)
        notes.append(better_fit_sentence({n: better.estimates[n] for n in errors}, is_rejected))
    intervals = {
        name: _interval(values[name], z * error, lower, upper)
        for (name, error), lower, upper in zip(errors.items(), found[::2], found[1::2], strict=True)
    }
    return ProfileIntervals(
        {
            "model": objective.name,
            "level": level,
            "counts_priors": bool(getattr(objective, "is_mode", False)),
            "intervals": intervals,
            "warnings": [*notes, *interval_findings(intervals)],
        }
    )


def unlike_a_quadratic(
    fitted: Objective, errors: Mapping[str, float], at_bounds: Sequence[str]
) -> list[str]:
    """Those whose Wald interval is in doubt, worst first, from four evaluations for each.

    With the other estimates following on a straight line, χ should be the distance in standard
    errors. That is tried at the interval's ends, and twice as far out for a second optimum.
    """
    rows = [name for name in fitted.parameters.estimated if name not in at_bounds]
    names = [name for name in errors if name in rows and 0 < errors[name] < math.inf]
    if not names:
        return []
    objective, misses = fitted.expanded(rows, []), {}
    curvature, dispersions = objective.information(rows, []), _dispersions(objective, names, [])
    x = objective.parameters.x[objective.parameters.places(rows)]
    distances = ndtri(0.975) * np.array([-2, -1, 1, 2])
    for name in names:
        moved = np.array([rows.index(name)])
        others, line = np.delete(np.arange(len(rows)), moved), np.ones(len(rows))
        line[others] = np.nan_to_num(response(curvature.criterion, others, moved)[:, 0])
        try:
            ends = [dict(zip(rows, x + k * errors[name] * line, strict=True)) for k in distances]
            there = [objective.at(objective.parameters.clipped(each)).value() for each in ends]
            falls = np.maximum(objective.value() - np.array(there), 0.0)
            misses[name] = np.abs(np.sqrt(2 * falls / dispersions[name] / distances**2) - 1).max()
        except DsgesensError:
            misses[name] = math.inf
    return sorted((name for name in names if misses[name] > APART), key=lambda name: -misses[name])


def _better_fit(objective: Objective, dips: Sequence[Sequence[Any]]) -> Optimum | None:
    """The optimum that the lowest dip in any profile leads to."""
    for _, start in sorted(dips, key=lambda dip: dip[0])[:1]:
        with one_blas_thread(), suppress(DsgesensError):
            return objective.for_tasks().at(start).maximise({})
    return None


def _dispersions(
    objective: Objective, names: Sequence[str], at_bounds: Sequence[str]
) -> dict[str, float]:
    """Like standard errors, with the other estimates that are on a bound held there."""
    inner = [name for name in objective.parameters.estimated if name not in at_bounds]
    found = dict(zip(inner, objective.dispersion(inner).tolist(), strict=True)) if inner else {}
    return {
        name: found[name] if name in found else float(objective.dispersion([*inner, name])[-1])
        for name in names
    }


@dataclass(frozen=True)
class _Solved:
    objective: Objective  # at the restricted optimum
    statistic: float
    converged: bool


class _Profile:
    """To one side of an estimate, by distance from it. Each point starts from its neighbours."""

    def __init__(
        self, objective: Objective, top: float, name: str, side: int, dispersion: float
    ) -> None:
        self._top, self._name, self._side, self._dispersion = top, name, side, dispersion
        self._parameters = parameters = objective.parameters
        self._others = [each for each in parameters.estimated if each != name]
        statistic = 2 * (top - objective.value()) / dispersion
        self.solved, self.failure = {0.0: _Solved(objective, statistic, True)}, ""

    def value_at(self, distance: float) -> float:
        value = self._parameters.values[self._name] + self._side * distance
        return self._parameters.clipped({self._name: value})[self._name]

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
            each
            for each, peak in zip(outward, peaks, strict=True)
            if each.statistic < peak - _BETTER
        ]
        for lowest in sorted(dips, key=lambda each: each.statistic)[:1]:
            there = lowest.objective.parameters
            return [lowest.statistic, {name: there.values[name] for name in there.estimated}]
        return None

    def _solve(self, distance: float) -> bool:
        near, *far = sorted(self.solved, key=lambda known: abs(known - distance))[:2]
        base, held = self.solved[near].objective, {self._name: self.value_at(distance)}
        start = {name: base.parameters.values[name] for name in self._others}
        for known in far:
            share = float(np.clip((distance - near) / (known - near), -3, 1))
            there = self.solved[known].objective.parameters.values
            start = {name: value + share * (there[name] - value) for name, value in start.items()}
        try:
            optimum = reestimate(base.estimating(self._others), held, start) if start else None
            # Of the whole objective, as the restricted one leaves out this parameter's prior.
            found = base.at(held | (optimum.estimates if optimum else {}))
            statistic = 2 * (self._top - found.value()) / self._dispersion
        except DsgesensError as error:
            self.failure = str(error).splitlines()[0]
            return False
        converged = optimum is None or optimum.failure is None or optimum.edge is not None
        self.solved[distance] = _Solved(found, statistic, converged)
        return True


def _end(objective: Objective, top: float, z: float, task: Sequence[Any]) -> dict[str, Any]:
    """The outermost value that is not rejected, all that were tried, and any dip among them."""
    name, side, dispersion, error = task
    end: ProfileEnd = {"value": math.nan, "kind": "unscaled", "gap": False, "failure": None}
    estimate, box = objective.parameters.values[name], objective.parameters.box([name])
    if error == 0:  # data without noise
        end["value"], end["kind"] = estimate, "rejected"
    if error == 0 or not 0 < dispersion < math.inf:
        return {"end": end, "tried": [], "dip": None}
    room = abs(float((box.upper if side > 0 else box.lower)[0]) - estimate)
    size = float(box.ranges(np.array([estimate]))[0])
    first = min(z * error, size) if error < math.inf else size / 100
    limit = min(room, _FARTHEST * max(first, size / 100))
    profile = _Profile(objective, top, name, side, dispersion)

    def margin(origin: float, distance: float) -> float:
        return z - profile.root(origin + distance) or -1e-300  # on a quadratic, a trial may hit it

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
            distance = min(_STRIDE * distance, limit)
            if profile.root(distance) < z:
                inside, end["gap"] = distance, True

    reached = origin + found.holds_at
    if found.overturned_at is not None and found.failed_at is None:
        outside = origin + found.overturned_at
        low, high = profile.root(reached), profile.root(outside)
        reached += (outside - reached) * (z - low) / (high - low)
        end["kind"] = "rejected" if profile.solved[outside].converged else "unconverged"
    elif found.failed_at is not None:
        end["kind"], end["failure"] = "failed", profile.failure
    else:
        end["kind"], reached = ("bound", room) if limit == room else ("open", math.inf)
    end["value"] = profile.value_at(reached)
    tried = [[profile.value_at(t), each.statistic] for t, each in profile.solved.items()]
    return {"end": end, "tried": tried, "dip": profile.dip()}


def _interval(
    estimate: float, reach: float, lower: dict[str, Any], upper: dict[str, Any]
) -> Interval:
    ends, wald = (
        [lower["end"]["value"], upper["end"]["value"]],
        [estimate - reach, estimate + reach],
    )
    alike = math.isfinite(reach) and np.allclose(ends, wald, rtol=0, atol=APART * reach)
    return {
        "estimate": estimate,
        "lower": lower["end"],
        "upper": upper["end"],
        "wald": wald,
        "differs": not (alike or np.isnan(ends).all() or ends == wald),
        "tried": sorted([*lower["tried"], *upper["tried"][1:]]),
    }
