"""`Verification`: re-estimates along each calibrated value, to see where a prediction gives out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsgesens.arguments import (
    by_name,
    check_choice,
    check_count,
    finite_number,
    positive_number,
    public,
)
from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError, warn
from dsgesens.report.sentences import listed
from dsgesens.sensitivity.inference import Attempt, Change, Inference, Response, attempt_of, rows_of
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.robustness.result import Result, of_audit
from dsgesens.sensitivity.robustness.verification_page import (
    Trials,
    VerificationResults,
    verification_page,
)
from dsgesens.sensitivity.rounds import Rounds
from dsgesens.sensitivity.shifts import ShiftRule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    """Its rows are the audit's quantities, or else the estimates."""

    inference: Inference
    response: Response
    start: Attempt  # with no change
    scales: Vector  # of the rows
    tolerance: float
    precision: float  # of the optimiser, in standard errors
    inert: list[str]  # calibrated parameters that are predicted to move nothing

    @property
    def baseline(self) -> dict[str, float]:
        return rows_of(self.start)

    def trial(self, name: str, shift: float, attempt: Attempt) -> Trial:
        rows, change = list(self.response.values.index), self.response.predicted({name: shift})
        changes = dict(zip(rows, change.tolist(), strict=True))
        predicted = {key: value + changes.get(key, 0.0) for key, value in self.baseline.items()}
        actual = rows_of(attempt) or dict.fromkeys(predicted, math.nan)
        if attempt["failure"] is not None:
            return Trial(shift, predicted, actual, FAILED, note=attempt["failure"])

        moves = self.moves(actual)
        if np.isnan(change).all():
            move = float(np.abs(moves).max())
            return Trial(shift, predicted, actual, MISSES, move, note="Nothing was predicted.")
        misses = np.abs(moves - np.nan_to_num(change) / self.scales)
        move, miss = float(np.abs(moves).max()), float(misses.max())
        left = [key for key in self.start["at_bounds"] if key not in attempt["at_bounds"]]
        reached = [key for key in attempt["at_bounds"] if key not in self.start["at_bounds"]]
        notes = [f"Leaves its bound: {listed(left)}."] if left else []
        notes += [f"Reaches a bound: {listed(reached)}."] if reached else []

        error, worst = miss / move if move > 0 else math.inf, rows[int(misses.argmax())]
        if set(left) & set(actual) - set(rows):  # predicted to stay, with no error to measure it in
            status = MISSES
        elif name in self.inert and move <= self.precision < math.inf:
            return Trial(shift, predicted, actual, HOLDS, 0.0, 0.0, None, " ".join(notes) or None)
        elif self.tolerance * move >= self.precision:
            status = HOLDS if error <= self.tolerance else MISSES
        else:
            status = MISSES if miss > self.tolerance * move + self.precision else TOO_SMALL
        return Trial(shift, predicted, actual, status, move, error, worst, " ".join(notes) or None)

    def moves(self, actual: dict[str, float]) -> Vector:
        changes = [actual[name] - self.baseline[name] for name in self.response.values.index]
        return np.nan_to_num(changes) / self.scales

    def slope_error(self, name: str, trials: Sequence[Trial]) -> float:
        """The error in the derivative, from the smallest usable pair of opposite shifts.

        A central difference cancels the curvature, so what remains is the sensitivity's fault.
        """
        usable = {t.shift: t for t in trials if t.status in (HOLDS, MISSES) and t.note is None}
        for shift in sorted(shift for shift in usable if shift > 0 and -shift in usable):
            if usable[shift].worst is None:
                return 0.0
            moves = (self.moves(usable[shift].actual) - self.moves(usable[-shift].actual)) / 2
            miss = np.abs(
                moves - np.nan_to_num(self.response.predicted({name: shift})) / self.scales
            ).max()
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


class Verification(Result[VerificationResults], key="verification", page=verification_page):
    """Re-estimates at shifted calibrations, beside their prediction. Made by `Audit.verify`."""

    def __init__(
        self, rounds: Rounds, calibrated: Any, shifts: Any, tolerance: float, refine: int
    ) -> None:
        quadratic = rounds.quadratic
        grids = _grids(quadratic, calibrated, shifts)
        if positive_number("tolerance", tolerance) >= 1:
            raise DsgesensError(f"tolerance is a share, as 0.1 is for 10%, so not {tolerance!r}.")
        check_count("refine", refine, 0, 30)
        baseline, notes = rounds.baseline()
        response, scales = quadratic.response, quadratic.row_scales
        moves = {
            name: response.predicted({name: quadratic.usual_span(name)}) / scales for name in grids
        }
        inert = [name for name, move in moves.items() if not (np.abs(move) >= _NO_MOVE).any()]
        precision = _precision(rounds, baseline, grids)
        judge = Judge(
            quadratic.inference, response, baseline, scales, float(tolerance), precision, inert
        )

        points = [(name, shift) for name, grid in grids.items() for shift in grid]
        tasks = [{name: shift} for name, shift in points]
        trials: dict[str, list[Trial]] = {name: [] for name in grids}
        attempts = rounds.attempts("shifts", lambda each: (Change(each), None), tasks)
        for (name, shift), attempt in zip(points, attempts, strict=True):
            trials[name].append(judge.trial(name, shift, attempt))
        _refine(rounds, judge, trials, refine)

        slope_errors = {name: judge.slope_error(name, each) for name, each in trials.items()}
        notes += quadratic.unpredicted() + _caveats(quadratic, judge, trials, slope_errors)
        warn(*notes)
        super().__init__(quadratic, notes)
        self._judge, self._trials, self._slope_errors = judge, trials, slope_errors

    @property
    def ranges(self) -> pd.DataFrame:
        """By calibrated parameter, the shifts within which the linear prediction holds.

        They run from `lowest_shift` to `highest_shift`. `slope_error` is the relative error of the
        sensitivity itself, from the smallest pair of opposite shifts.
        """
        rows = {
            name: {
                "value": self._quadratic.calibration[name],
                "lowest_shift": edge(trials, -1)[0],
                "highest_shift": edge(trials, 1)[0],
                "slope_error": self._slope_errors[name],
            }
            for name, trials in self._trials.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def trials(self) -> pd.DataFrame:
        """A row for each re-estimation, failed ones included.

        `move` is the largest change in an estimate, in standard errors. `error` is the largest miss
        as a share of that, and `worst` the estimate that has it. `status` is "holds", "misses",
        "too small" or "failed".
        """
        columns = ["move", "error", "worst", "status", "note"]
        rows = [
            (name, trial.shift, *(getattr(trial, column) for column in columns))
            for name, trials in self._trials.items()
            for trial in trials
        ]
        keys = ["calibrated", "shift"]
        return pd.DataFrame(rows, columns=keys + columns).set_index(keys)

    @property
    def table(self) -> pd.DataFrame:
        """Each estimate at each shift: as predicted, and as re-estimated."""
        rows = [
            (name, trial.shift, estimate, predicted, trial.actual[estimate])
            for name, trials in self._trials.items()
            for trial in trials
            for estimate, predicted in trial.predicted.items()
        ]
        keys = ["calibrated", "shift", "estimated"]
        return pd.DataFrame(rows, columns=[*keys, "predicted", "actual"]).set_index(keys)

    @public()
    def plot(self, ax: Axes | None = None, *, calibrated: str | None = None) -> Axes:
        """Plot the actual against the predicted changes in the estimates.

        Parameters
        ----------
        calibrated
            A parameter's name, to plot both along its shifts instead.
        """
        from dsgesens.sensitivity.robustness import verification_plots

        names = self._quadratic.shown_names([*self._judge.baseline, *self._trials])
        if calibrated is None:
            return verification_plots.actual_against_predicted(self.to_dict(), names, ax)
        check_choice("calibrated", calibrated, self._trials)
        return verification_plots.along_shifts(self.to_dict(), calibrated, names, ax)

    def _results(self) -> VerificationResults:
        quadratic, judge = self._quadratic, self._judge
        return {
            **of_audit(self._quadratic),
            "tolerance": judge.tolerance,
            "precision": judge.precision,
            "estimates": dict(judge.baseline),
            "standard_errors": dict(zip(quadratic.rows, judge.scales.tolist(), strict=True)),
            "parameters": {name: self._parameter(name) for name in self._trials},
            "warnings": self.warnings,
        }

    def _parameter(self, name: str) -> Trials:
        trials, names = self._trials[name], self._judge.baseline
        edges = [edge(trials, side) for side in (-1, 1)]
        return {
            "value": self._quadratic.calibration[name],
            "range": [reach for reach, _ in edges],
            "ended_by": [beyond.status if beyond else None for _, beyond in edges],
            "slope_error": self._slope_errors[name],
            "shifts": [trial.shift for trial in trials],
            "status": [trial.status for trial in trials],
            "move": [trial.move for trial in trials],
            "error": [trial.error for trial in trials],
            "worst": [trial.worst for trial in trials],
            "note": [trial.note for trial in trials],
            "refining": [trial.refining for trial in trials],
            "predicted": {key: [trial.predicted[key] for trial in trials] for key in names},
            "actual": {key: [trial.actual[key] for trial in trials] for key in names},
        }


_LADDER = (0.02, 0.1, 0.25, 0.5, 1.0)  # shares of a span, tried in both directions
_BEST_PRECISION, _NO_MOVE = 1e-5, 1e-6  # in standard errors


def _grids(
    quadratic: Quadratic, calibrated: Iterable[str] | None, shifts: Mapping[str, Any] | None
) -> dict[str, list[float]]:
    given = {} if shifts is None else by_name("shifts", shifts, "{'delta': 0.01}")
    names = quadratic.check_calibrated(
        (given or quadratic.calibrated) if calibrated is None else calibrated
    )
    grids, rule = {}, ShiftRule(quadratic)
    for name in quadratic.check_calibrated([*names, *given]):
        wanted = given.get(name)
        if name not in given:
            grid = [share * span for share in _LADDER for span in rule.spans(name)]
        elif isinstance(wanted, Real | str) or not isinstance(wanted, Iterable):
            span = positive_number(f"The largest shift of {name}", wanted)
            grid = [side * share * span for share in _LADDER for side in (-1, 1)]
        else:
            grid = [finite_number(f"A shift of {name}", shift) for shift in wanted]
        grids[name] = sorted(set(grid) - {0.0})
        if not grids[name]:
            raise DsgesensError(f"Give {name} a shift other than 0, within its bounds.")
    return grids


def _precision(rounds: Rounds, baseline: Attempt, grids: dict[str, list[float]]) -> float:
    """How closely the optimiser finds its way back to the optimum, in standard errors.

    An optimiser that stays where it starts would otherwise confirm every prediction.
    """
    inference, scales = rounds.quadratic.inference, rounds.quadratic.scales
    changes = [inference.predicted({name: max(grid, key=abs)}) for name, grid in grids.items()]
    change = max(changes, key=lambda each: np.abs(each / scales).max())
    size = float(np.abs(change / scales).max())
    if size < _NO_MOVE:
        return _BEST_PRECISION
    distance = min(size / 4, 0.25)
    # The tasks are the two sides, as a start's last digits would keep a folder from resuming.
    away, gaps, centre = distance / size * change, [], pd.Series(baseline["estimates"])
    for attempt in rounds.attempts(
        _by_basis("return", rounds), lambda side: (Change(), side * away), [-1, 1]
    ):
        if attempt["failure"] is None:
            offsets = (pd.Series(attempt["estimates"]) - centre)[list(inference.estimates)]
            gaps.append(float(np.abs(offsets / scales).max()))
    if not gaps or max(gaps) > max(distance / 2, _BEST_PRECISION):
        return math.inf if not gaps or distance > 0.01 else 3 * max(gaps)
    return max(3 * max(gaps), _BEST_PRECISION)


def _refine(rounds: Rounds, judge: Judge, trials: dict[str, list[Trial]], steps: int) -> None:
    edges = [(name, *edge(each, side)) for name, each in trials.items() for side in (-1, 1)]
    brackets = [(name, reach, beyond.shift) for name, reach, beyond in edges if beyond]
    if not (brackets and steps):
        return
    function, label = partial(_bisect, judge, steps), _by_basis("ranges", rounds)
    outcomes = rounds.run(label, function, brackets, tolerance=judge.tolerance, refine=steps)
    for (name, inner, outer), outcome in zip(brackets, outcomes, strict=True):
        found = outcome.value or [((inner + outer) / 2, attempt_of(outcome))]
        known = {trial.shift for trial in trials[name]}
        fresh = [judge.trial(name, *each) for each in found if each[0] not in known]
        trials[name] += [replace(trial, refining=True) for trial in fresh]
        trials[name].sort(key=lambda trial: trial.shift)


def _by_basis(label: str, rounds: Rounds) -> str:
    """One folder serves both kinds of prediction, but the tasks that follow from them differ."""
    quadratic = rounds.quadratic
    return (
        f"exact-{label}" if quadratic.uses_hessian and not quadratic.information.is_exact else label
    )


def _bisect(judge: Judge, steps: int, bracket: Sequence[Any]) -> list[tuple[float, Attempt]]:
    (name, inner, outer), found = bracket, []
    for _ in range(steps):
        shift = (inner + outer) / 2
        attempt = judge.inference.under(Change({name: shift}), judge.response.partials.quantity)
        found.append((shift, attempt))
        inside = judge.trial(name, shift, attempt).status in (HOLDS, TOO_SMALL)
        inner, outer = (shift, outer) if inside else (inner, shift)
    return found


def _caveats(
    quadratic: Quadratic,
    judge: Judge,
    trials: dict[str, list[Trial]],
    slope_errors: dict[str, float],
) -> list[str]:
    notes = []
    failures = {name: sum(t.status == FAILED for t in each) for name, each in trials.items()}
    if any(failures.values()):
        notes.append(
            f"{sum(failures.values())} of {sum(map(len, trials.values()))} re-estimations failed, "
            f"at shifts of {listed([name for name, count in failures.items() if count])}. No "
            "range passes a failure."
        )
    vague = [name for name, each in trials.items() if all(t.status == TOO_SMALL for t in each)]
    if math.isinf(judge.precision):
        notes.append(
            "The optimiser does not find its way back to the optimum from nearby, so agreement "
            "with a prediction proves nothing. The objective may be rough, or have several optima."
        )
    elif vague:
        notes.append(
            f"The shifts of {listed(vague)} move the estimates too little to judge, given the "
            f"optimiser's precision of {judge.precision:.1g} standard errors. Give larger shifts."
        )
    wrong = [name for name, error in slope_errors.items() if error > judge.tolerance]
    if wrong and quadratic.prediction != "exact":
        notes.append(
            f"For {listed(wrong)} the slope itself is off by more than the tolerance. Audit with "
            "robust=True (--robust) for the exact derivative of these estimates."
        )
    return notes
