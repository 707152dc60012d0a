"""The search, by re-estimation, for a calibration that overturns a claim."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypedDict, cast

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.measures.distance import square_root
from dsgesens.numerics.crossing import RESOLUTION, first_crossing
from dsgesens.sensitivity.inference import Change, Inference
from dsgesens.sensitivity.quantities.forms import Claim
from dsgesens.sensitivity.robustness.descent import Descent
from dsgesens.sensitivity.robustness.nearest import NearestPoint

_Trial = tuple[float, dict[str, float], str | None]  # the margin, the estimates, any failure


class BreakdownPoint(TypedDict):
    """At the nearest point seen to overturn the claim; or else at the closest call."""

    overturned: bool
    distance: float
    shifts: list[float]
    margin: float
    estimates: dict[str, float]
    holds_at: float  # the distance of the last point before it where the claim held
    failure: str | None  # of a re-estimation that stood in the way
    failures: int
    trials: int
    settled: bool  # a joint search ran to its end


@dataclass(frozen=True)
class BreakdownSearch:
    """All that a worker needs. `descent` has the linear margin, the metric and the limits."""

    claim: Claim
    inference: Inference
    baseline: dict[str, float]
    margin: float
    names: list[str]
    descent: Descent
    within: float

    def alone(self, place: int) -> BreakdownPoint:
        """The predicted way first, then the other, since the response need not be linear."""
        unit = math.sqrt(self.descent.metric[place, place])
        slope, axis = self.descent.gradient[place] * unit, np.eye(len(self.names))[place] * unit
        findings: list[BreakdownPoint] = []
        for side in (1, -1) if slope <= 0 else (-1, 1):
            limit = abs((self.descent.high if side > 0 else self.descent.low)[place]) / unit
            limit = min(limit, self.within, *(f["distance"] for f in findings if f["overturned"]))
            guess = self.margin / abs(slope) if slope * side < 0 else math.inf
            findings.append(self._along(_line(side * axis, self.descent), guess, limit))
        return _best(findings)

    def jointly(self, singles: list[BreakdownPoint]) -> BreakdownPoint:
        """Down the linear margin, then on from the best point so far, the `singles`' included."""
        tried = [self._down(self.descent.gradient)]
        tried += [found for single in singles if (found := self._as_joint(single))]
        if not any(found["overturned"] for found in tried):
            # Each the way that did most harm alone, which its slope at 0 may not show.
            falls = np.array([min(single["margin"] - self.margin, 0.0) for single in singles])
            steps = np.array([single["shifts"][k] for k, single in enumerate(singles)])
            tried.append(self._down(np.nan_to_num(falls) / np.where(steps, steps, np.inf)))
        best = _best([found for found in tried if found["distance"] or found["trials"]] or tried)
        return self._improved(best) if best["distance"] else {**best, "settled": False}

    def _down(self, gradient: Vector) -> BreakdownPoint:
        path = replace(self.descent, gradient=gradient)
        limit = min(path.length(), self.within)
        return self._along(path.at, path.distance_to_zero(self.margin, limit) or math.inf, limit)

    def _improved(self, best: BreakdownPoint) -> BreakdownPoint:
        path = self.descent
        trials: list[tuple[Vector, _Trial]] = []
        trials.append((np.array(best["shifts"]), (best["margin"], best["estimates"], None)))

        def margin(shifts: Vector) -> float:
            solved = [each for each in trials if each[1][2] is None]
            near, (_, estimates, _) = min(solved, key=lambda t: self._distance(shifts - t[0]))
            start = self._change(estimates) + self.inference.predicted(self._named(shifts - near))
            trials.append((shifts, self._trial(shifts, start)))
            return self._signed(trials[-1][1][0])

        search = NearestPoint(margin, self._frame, (path.low, path.high), self.within)
        shifts = search.search(trials[0][0], self._signed(best["margin"]))
        if shifts is not None and (distance := self._distance(shifts)) > 0:
            gain = not best["overturned"] or distance < (1 - RESOLUTION) * best["distance"]
            if gain:  # the claim may fall sooner on the way there
                ray = _line(shifts / distance, path)
                best = _best([best, self._along(ray, distance, distance, near=True)])
        failures = [trial[2] for _, trial in trials if trial[2]]
        return {
            **best,
            "settled": search.settled,
            "failure": best["failure"] or next(iter(failures), None),
            "failures": best["failures"] + len(failures),
            "trials": best["trials"] + len(trials) - 1,
        }

    @cached_property
    def _frame(self) -> Matrix:
        """F with FF' = C, and a column for each unit of rank."""
        return square_root(self.descent.metric).T

    def _distance(self, shifts: Vector) -> float:
        """Infinite for shifts that perfectly correlated errors cannot make."""
        units = np.sqrt(np.diag(self.descent.metric))
        frame, wanted = self._frame / units[:, None], shifts / units
        point = np.linalg.lstsq(frame, wanted)[0]
        return float(np.linalg.norm(point)) if np.allclose(frame @ point, wanted) else math.inf

    def _as_joint(self, single: BreakdownPoint) -> BreakdownPoint | None:
        """With correlations a change in one parameter is at another distance, or out of reach."""
        distance = self._distance(np.array(single["shifts"]))
        if not 0 < distance <= self.within * (1 + 1e-9):
            return None
        holds_at = single["holds_at"] * distance / single["distance"]
        counted = {"trials": 0, "failures": 0, "failure": None}  # with the single already
        return cast(
            BreakdownPoint, {**single, **counted, "distance": distance, "holds_at": holds_at}
        )

    def _along(
        self, path: Callable[[float], Vector], guess: float, limit: float, near: bool = False
    ) -> BreakdownPoint:
        """`near` says that the crossing is close to the guess, so there is no need to creep up."""
        seen: dict[float, _Trial] = {0.0: (self.margin, self.baseline, None)}

        def margin(distance: float) -> float:
            solved = [t for t, trial in seen.items() if t > 0 and trial[2] is None]
            start = None
            if solved:
                nearest = min(solved, key=lambda t: abs(t - distance))
                start = self._change(seen[nearest][1]) * distance / nearest
            seen[distance] = self._trial(path(distance), start)
            return self._signed(seen[distance][0])

        first = guess if near else min(1.05 * guess, 1.0) or 0.01
        crossing = first_crossing(margin, self._signed(self.margin), first, limit)
        distance = crossing.overturned_at
        if distance is None:
            upheld = [t for t, trial in seen.items() if t > 0 and trial[2] is None]
            distance = min(upheld, key=lambda t: (seen[t][0], -t), default=0.0)
        return {
            "overturned": crossing.overturned_at is not None,
            "distance": float(distance),
            "shifts": (path(distance) + 0.0).tolist(),
            "margin": seen[distance][0],
            "estimates": seen[distance][1],
            "holds_at": float(crossing.holds_at),
            "failure": None if crossing.failed_at is None else seen[crossing.failed_at][2],
            "failures": sum(trial[2] is not None for trial in seen.values()),
            "trials": len(seen) - 1,
            "settled": True,
        }

    def _signed(self, margin: float) -> float:
        """An estimate that sits on a bound can make the margin exactly 0 for a whole stretch."""
        if margin != 0:
            return margin
        return (abs(self.margin) or 1.0) * (0.01 if self.claim.holds_at_zero else -0.01)

    def _trial(self, shifts: Vector, start: Vector | None) -> _Trial:
        change = Change(self._named(shifts))
        attempt = self.inference.under(change, self.claim, start)
        estimates, failure = attempt["estimates"] or {}, attempt["failure"]
        if failure is None:
            return attempt["quantities"][self.claim.label], estimates, None
        where = ", ".join(
            f"{n} = {v:.4g}" for n, v in change.values(self.inference.objective).items()
        )
        return math.nan, estimates, f"at {where}: {failure}"

    def _named(self, shifts: Vector) -> dict[str, float]:
        return {
            name: shift for name, shift in zip(self.names, shifts.tolist(), strict=True) if shift
        }

    def _change(self, estimates: Mapping[str, float]) -> Vector:
        return np.array(
            [estimates[name] - value for name, value in self.inference.estimates.items()]
        )


def _line(step: Vector, limits: Descent) -> Callable[[float], Vector]:
    return lambda distance: np.clip(distance * step, limits.low, limits.high)


def _best(findings: list[BreakdownPoint]) -> BreakdownPoint:
    """The nearest against the claim, or else the closest call; with the counts of them all."""
    best = min(
        findings,
        key=lambda f: (0, f["distance"]) if f["overturned"] else (1, f["margin"], -f["distance"]),
    )
    return {
        **best,
        "failure": best["failure"] or next((f["failure"] for f in findings if f["failure"]), None),
        "failures": sum(found["failures"] for found in findings),
        "trials": sum(found["trials"] for found in findings),
    }
