"""One re-estimation beside its linear prediction, and the range that such trials verify."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.report.sentences import listed
from dsgesens.trust.refitting import Attempt, Refitter

HOLDS, MISSES, TOO_SMALL, FAILED = "holds", "misses", "too small", "failed"


@dataclass(frozen=True)
class Trial:
    """Moves and misses are the largest over the estimates, each in its standard errors."""

    shift: float
    predicted: dict[str, float]
    actual: dict[str, float]  # NaN without a result
    status: str
    move: float = math.nan
    error: float = math.nan  # the miss, as a share of the move
    worst: str | None = None  # the estimate that is missed by most
    note: str | None = None
    refining: bool = False  # tried only to locate the end of a range


@dataclass(frozen=True)
class Judge:
    refitter: Refitter
    baseline: dict[str, float]
    at_bounds: list[str]
    scales: Vector
    tolerance: float
    precision: float  # of the optimiser, in standard errors
    inert: list[str]  # calibrated parameters that are predicted to move nothing

    def trial(self, name: str, shift: float, attempt: Attempt) -> Trial:
        estimated, change = list(self.refitter.estimates), self.refitter.change({name: shift})
        changes = dict(zip(estimated, self.refitter.predicted({name: shift}).tolist(), strict=True))
        predicted = {key: value + changes.get(key, 0.0) for key, value in self.baseline.items()}
        actual = attempt["estimates"] or dict.fromkeys(predicted, math.nan)
        if attempt["failure"] is not None:
            return Trial(shift, predicted, actual, FAILED, note=attempt["failure"])

        moves = self.moves(actual)
        if all(map(math.isnan, changes.values())):
            move = float(np.abs(moves).max())
            return Trial(shift, predicted, actual, MISSES, move, note="Nothing was predicted.")
        misses = np.abs(moves - change / self.scales)
        move, miss = float(np.abs(moves).max()), float(misses.max())
        left = [key for key in self.at_bounds if key not in attempt["at_bounds"]]
        reached = [key for key in attempt["at_bounds"] if key not in self.at_bounds]
        notes = [f"Leaves its bound: {listed(left)}."] if left else []
        notes += [f"Reaches a bound: {listed(reached)}."] if reached else []

        error, worst = miss / move if move > 0 else math.inf, estimated[int(misses.argmax())]
        if set(left) - set(estimated):  # predicted to stay, and with no error to measure it in
            status = MISSES
        elif name in self.inert and move <= self.precision < math.inf:
            return Trial(shift, predicted, actual, HOLDS, 0.0, 0.0, None, " ".join(notes) or None)
        elif self.tolerance * move >= self.precision:
            status = HOLDS if error <= self.tolerance else MISSES
        else:
            status = MISSES if miss > self.tolerance * move + self.precision else TOO_SMALL
        return Trial(shift, predicted, actual, status, move, error, worst, " ".join(notes) or None)

    def moves(self, actual: dict[str, float]) -> Vector:
        changes = [actual[name] - self.baseline[name] for name in self.refitter.estimates]
        return np.array(changes) / self.scales

    def slope_error(self, name: str, trials: Sequence[Trial]) -> float:
        """The error in the derivative, from the smallest usable pair of opposite shifts.

        A central difference cancels the curvature, so what remains is the sensitivity's fault.
        """
        usable = {t.shift: t for t in trials if t.status in (HOLDS, MISSES) and t.note is None}
        for shift in sorted(shift for shift in usable if shift > 0 and -shift in usable):
            if usable[shift].worst is None:
                return 0.0
            moves = (self.moves(usable[shift].actual) - self.moves(usable[-shift].actual)) / 2
            miss = np.abs(moves - self.refitter.change({name: shift}) / self.scales).max()
            size = np.abs(moves).max()
            return float(miss / size) if size > self.precision else math.nan
        return math.nan


def edge(trials: Sequence[Trial], direction: int) -> tuple[float, Trial | None]:
    """The farthest shift this way that holds before any does not, and the first that does not."""
    reach = 0.0
    for trial in sorted((t for t in trials if t.shift * direction > 0), key=lambda t: abs(t.shift)):
        if trial.status in (MISSES, FAILED):
            return reach, trial
        if trial.status == HOLDS:
            reach = trial.shift
    return reach, None
