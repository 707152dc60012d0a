"""Re-estimates along each calibrated parameter, and finds where the linear prediction gives out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from dsgesens.arguments import by_name, check_count, finite_number, positive_number
from dsgesens.errors import DsgesensError, warn
from dsgesens.report.sentences import listed
from dsgesens.trust.refitting import Attempt, Refitter, Rounds, attempt_of
from dsgesens.trust.subject import Subject
from dsgesens.trust.trials import FAILED, HOLDS, TOO_SMALL, Judge, Trial, edge
from dsgesens.trust.verification import Verification

_LADDER = (0.02, 0.1, 0.25, 0.5, 1.0)  # shares of a span, tried in both directions
_BEST_PRECISION, _NO_MOVE = 1e-5, 1e-6  # in standard errors


def verify(
    rounds: Rounds,
    calibrated: Iterable[str] | None,
    shifts: Mapping[str, Any] | None,
    tolerance: float,
    refine: int,
) -> Verification:
    subject = rounds.subject
    grids = _grids(subject, calibrated, shifts)
    if positive_number("tolerance", tolerance) >= 1:
        raise DsgesensError(f"tolerance is a share, as 0.1 is for 10%, so not {tolerance!r}.")
    check_count("refine", refine, 0, 30)
    refitter = Refitter.of(subject)
    baseline, at_bounds, notes = rounds.baseline()
    precision = _precision(rounds, refitter, baseline, grids)
    moves = {name: refitter.change({name: subject.span(name)}) / subject.scales for name in grids}
    inert = [name for name, move in moves.items() if np.abs(move).max() < _NO_MOVE]
    judge = Judge(refitter, baseline, at_bounds, subject.scales, float(tolerance), precision, inert)

    points = [(name, shift) for name, grid in grids.items() for shift in grid]
    outcomes = rounds.run("shifts", refitter.attempt, [{name: shift} for name, shift in points])
    trials: dict[str, list[Trial]] = {name: [] for name in grids}
    for (name, shift), outcome in zip(points, outcomes, strict=True):
        trials[name].append(judge.trial(name, shift, attempt_of(outcome)))
    _refine(rounds, judge, trials, refine)

    slope_errors = {name: judge.slope_error(name, each) for name, each in trials.items()}
    notes += subject.unpredicted() + _doubts(subject, judge, trials, slope_errors)
    for note in notes:
        warn(note)
    return Verification(subject, judge, trials, slope_errors, notes)


def _grids(
    subject: Subject, calibrated: Iterable[str] | None, shifts: Mapping[str, Any] | None
) -> dict[str, list[float]]:
    given = {} if shifts is None else by_name("shifts", shifts, "{'delta': 0.01}")
    names = subject.check_calibrated(
        (given or subject.calibrated) if calibrated is None else calibrated
    )
    grids = {}
    for name in subject.check_calibrated([*names, *given]):
        wanted = given[name] if name in given else subject.span(name)
        if isinstance(wanted, Real | str) or not isinstance(wanted, Iterable):
            span = positive_number(f"The largest shift of {name}", wanted)
            grid = [side * share * span for share in _LADDER for side in (-1, 1)]
        else:
            grid = [finite_number(f"A shift of {name}", shift) for shift in wanted]
        if name not in given:  # a value on its bound has one side only
            low, high = subject.limits(name)
            grid = [shift for shift in grid if low <= subject.calibration[name] + shift <= high]
        grids[name] = sorted(set(grid) - {0.0})
        if not grids[name]:
            raise DsgesensError(f"Give {name} a shift other than 0, within its bounds.")
    return grids


def _precision(
    rounds: Rounds, refitter: Refitter, baseline: dict[str, float], grids: dict[str, list[float]]
) -> float:
    """How closely the optimiser finds its way back to the optimum, in standard errors.

    An optimiser that stays where it starts would otherwise confirm every prediction.
    """
    scales = rounds.subject.scales
    changes = [refitter.change({name: max(grid, key=abs)}) for name, grid in grids.items()]
    change = max(changes, key=lambda each: np.abs(each / scales).max())
    size = float(np.abs(change / scales).max())
    if size < _NO_MOVE:
        return _BEST_PRECISION
    distance = min(size / 4, 0.25)
    starts = [(side * distance / size * change).tolist() for side in (-1, 1)]
    gaps = []
    for attempt in map(attempt_of, rounds.run("precision", refitter.unshifted, starts)):
        if attempt["failure"] is None and (found := attempt["estimates"]):
            offsets = np.array([found[name] - baseline[name] for name in refitter.estimates])
            gaps.append(float(np.abs(offsets / scales).max()))
    if not gaps or max(gaps) > max(distance / 2, _BEST_PRECISION):
        return math.inf if not gaps or distance > 0.01 else 3 * max(gaps)
    return max(3 * max(gaps), _BEST_PRECISION)


def _refine(rounds: Rounds, judge: Judge, trials: dict[str, list[Trial]], steps: int) -> None:
    edges = [(name, *edge(each, side)) for name, each in trials.items() for side in (-1, 1)]
    brackets = [(name, reach, beyond.shift) for name, reach, beyond in edges if beyond]
    if not (brackets and steps):
        return
    function = partial(_bisect, judge, steps)
    outcomes = rounds.run("ranges", function, brackets, tolerance=judge.tolerance, refine=steps)
    for (name, inner, outer), outcome in zip(brackets, outcomes, strict=True):
        found = outcome.value or [((inner + outer) / 2, attempt_of(outcome))]
        known = {trial.shift for trial in trials[name]}
        fresh = [judge.trial(name, *each) for each in found if each[0] not in known]
        trials[name] += [replace(trial, refining=True) for trial in fresh]
        trials[name].sort(key=lambda trial: trial.shift)


def _bisect(judge: Judge, steps: int, bracket: Sequence[Any]) -> list[tuple[float, Attempt]]:
    (name, inner, outer), found = bracket, []
    for _ in range(steps):
        shift = (inner + outer) / 2
        found.append((shift, judge.refitter.attempt({name: shift})))
        inside = judge.trial(name, *found[-1]).status in (HOLDS, TOO_SMALL)
        inner, outer = (shift, outer) if inside else (inner, shift)
    return found


def _doubts(
    subject: Subject, judge: Judge, trials: dict[str, list[Trial]], slope_errors: dict[str, float]
) -> list[str]:
    doubts = []
    failures = {name: sum(t.status == FAILED for t in each) for name, each in trials.items()}
    if any(failures.values()):
        doubts.append(
            f"{sum(failures.values())} of {sum(map(len, trials.values()))} re-estimations failed, "
            f"at shifts of {listed([name for name, count in failures.items() if count])}. No "
            "range passes a failure."
        )
    vague = [name for name, each in trials.items() if all(t.status == TOO_SMALL for t in each)]
    if math.isinf(judge.precision):
        doubts.append(
            "The optimiser does not find its way back to the optimum from nearby, so agreement "
            "with a prediction proves nothing. The objective may be rough, or have several optima."
        )
    elif vague:
        doubts.append(
            f"The shifts of {listed(vague)} move the estimates too little to judge, given the "
            f"optimiser's precision of {judge.precision:.1g} standard errors. Give larger shifts."
        )
    wrong = [name for name, error in slope_errors.items() if error > judge.tolerance]
    if wrong and not subject.robust:
        doubts.append(
            f"For {listed(wrong)} the slope itself is off by more than the tolerance. Audit with "
            "robust=True (--robust) for the exact derivative of these estimates."
        )
    return doubts
