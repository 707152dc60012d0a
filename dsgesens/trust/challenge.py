"""The search, by re-estimation, for a calibration that overturns a claim."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.trust.claims import Claim
from dsgesens.trust.crossing import Descent, first_crossing
from dsgesens.trust.refitting import Refitter

_AIMS = 8
_SAME_AIM = 0.02  # in radians; the distance is then within 0.02% of its minimum
_PROBE = 0.01  # a difference step, as a share of the distance

_Trial = tuple[float, dict[str, float], str | None]  # the margin, the estimates, any failure


class Finding(TypedDict):
    """At the nearest point seen to overturn the claim; or else the farthest seen to uphold it."""

    overturned: bool
    distance: float
    shifts: list[float]
    margin: float
    estimates: dict[str, float]
    holds_at: float  # the distance of the last point before it where the claim held
    failure: str | None  # of a re-estimation that stood in the way
    failures: int
    trials: int
    settled: bool  # a joint search found no better aim


@dataclass(frozen=True)
class Challenge:
    """All that a worker needs. `descent` has the linear margin, the metric and the limits."""

    claim: Claim
    refitter: Refitter
    baseline: dict[str, float]
    margin: float
    names: list[str]
    descent: Descent
    within: float

    def alone(self, place: int) -> Finding:
        """The predicted way first, then the other, since the response need not be linear."""
        unit = math.sqrt(self.descent.metric[place, place])
        slope, axis = self.descent.gradient[place] * unit, np.eye(len(self.names))[place] * unit
        findings: list[Finding] = []
        for side in (1, -1) if slope <= 0 else (-1, 1):
            limit = abs((self.descent.high if side > 0 else self.descent.low)[place]) / unit
            limit = min(limit, self.within, *(f["distance"] for f in findings if f["overturned"]))
            guess = self.margin / abs(slope) if slope * side < 0 else math.inf
            findings.append(self._along(_line(side * axis, self.descent), guess, limit))
        return _best(findings)

    def jointly(self, single: Finding | None) -> Finding:
        """Down the linear margin; then again, aimed by the true gradient at the point reached.

        This is Hasofer and Lind's iteration. `single` is a known point against the claim, which
        the result is no farther than.
        """
        if single is not None:
            single = {**single, "trials": 0, "failures": 0, "failure": None}
        best = self._down(self.descent.gradient, single)
        for _ in range(_AIMS):
            if not best["distance"]:
                return best
            gradient, probed = self._aim(best), best["trials"] + len(self.names) + 1
            best = {**best, "trials": probed}
            if gradient is None:
                return best
            if not np.isfinite(gradient).all():
                break
            best, before = self._down(gradient, best), best
            if best["shifts"] == before["shifts"]:
                return best
        return {**best, "settled": False}

    def _down(self, gradient: Vector, known: Finding | None) -> Finding:
        path = replace(self.descent, gradient=gradient)
        limit = min(path.length(), self.within)
        if known and known["overturned"]:
            nearer = self._along(path.at, known["distance"], min(limit, known["distance"]), True)
            return _best([known, nearer])
        found = self._along(path.at, path.distance_to_zero(self.margin, limit) or math.inf, limit)
        return _best([known, found]) if known else found

    def _aim(self, best: Finding) -> Vector | None:
        """A gradient to go down next; None if there is no better, and NaN after a failure."""
        gradient, shifts = self._gradient(best), np.array(best["shifts"])
        if not np.isfinite(gradient).all():
            return gradient
        target = replace(self.descent, gradient=gradient).at(best["distance"])
        turn = target - shifts
        promised = float(-gradient @ turn)
        if promised <= 0 or turn @ self._normal(turn) < (_SAME_AIM * best["distance"]) ** 2:
            return None
        # A full turn overshoots a curved boundary, so go to the bottom of a parabola through it.
        start = self._change(best["estimates"]) + self.refitter.change(self._named(turn))
        gained = best["margin"] - self._trial(target, start)[0]
        share = 1.0 if gained >= promised else promised / (2 * promised - gained)
        share = 0.25 if math.isnan(share) else max(share, 0.05)
        return share * self._unit(gradient) - (1 - share) * self._unit(self._normal(shifts))

    def _normal(self, shifts: Vector) -> Vector:
        """inv(C) shifts, on the span of C: the gradient of half the squared distance."""
        units = np.sqrt(np.diag(self.descent.metric))
        correlations = self.descent.metric / units / units[:, None]
        return np.asarray(np.linalg.lstsq(correlations, shifts / units, rcond=1e-10)[0] / units)

    def _unit(self, gradient: Vector) -> Vector:
        return gradient / math.sqrt(gradient @ self.descent.metric @ gradient)

    def _gradient(self, at: Finding) -> Vector:
        """Of the re-estimated margin, by differences; NaN if a re-estimation fails."""
        shifts, change = np.array(at["shifts"]), self._change(at["estimates"])
        steps = _PROBE * at["distance"] * np.sqrt(np.diag(self.descent.metric))
        up, down = self.descent.high - shifts, shifts - self.descent.low
        steps = np.where(up >= down, np.minimum(steps, up), -np.minimum(steps, down))
        gradient = np.zeros(len(steps))
        for place in np.flatnonzero(steps):
            step = steps[place] * np.eye(len(steps))[place]
            start = change + self.refitter.change(self._named(step))
            gradient[place] = (self._trial(shifts + step, start)[0] - at["margin"]) / steps[place]
        return gradient

    def _along(
        self, path: Callable[[float], Vector], guess: float, limit: float, near: bool = False
    ) -> Finding:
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
        distance = crossing.holds_at if crossing.overturned_at is None else crossing.overturned_at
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
        named = self._named(shifts)
        attempt = self.refitter.attempt(named, start)
        estimates, failure = attempt["estimates"] or {}, attempt["failure"]
        if failure is None:
            try:
                changes = {**estimates, **self.refitter.shifted(named)}
                return self.claim.at(changes), estimates, None
            except DsgesensError as error:
                failure = str(error).splitlines()[0]
        where = ", ".join(f"{n} = {v:.4g}" for n, v in self.refitter.shifted(named).items())
        return math.nan, estimates, f"at {where}: {failure}"

    def _named(self, shifts: Vector) -> dict[str, float]:
        return {
            name: shift for name, shift in zip(self.names, shifts.tolist(), strict=True) if shift
        }

    def _change(self, estimates: Mapping[str, float]) -> Vector:
        return np.array(
            [estimates[name] - value for name, value in self.refitter.estimates.items()]
        )


def _line(step: Vector, limits: Descent) -> Callable[[float], Vector]:
    return lambda distance: np.clip(distance * step, limits.low, limits.high)


def _best(findings: list[Finding]) -> Finding:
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
