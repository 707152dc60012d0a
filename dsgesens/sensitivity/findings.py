"""Chooses an audit's findings, and confirms them by re-estimation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NotRequired, TypedDict

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.sensitivity.exact import ExactCurvature
from dsgesens.sensitivity.posterior_gains import posterior_gains
from dsgesens.sensitivity.robustness.refitting import Attempt, Refitter, Rounds, attempt_of
from dsgesens.sensitivity.robustness.subject import Subject

_MOST_FINDINGS, _LEAST_MOVE = 3, 0.01  # the second in standard errors


class Move(TypedDict):
    """The change in the estimate that a shift of a calibrated value moves most."""

    calibrated: str
    shift: float
    estimate: str
    predicted: float
    actual: NotRequired[float]


@dataclass(frozen=True)
class Request:
    confirm: bool
    sd: Mapping[str, float] = field(default_factory=dict)  # of calibrated values, from the user
    priors: Mapping[str, str] = field(default_factory=dict)  # under which to free them

    def shifts(self, subject: Subject) -> dict[str, list[float]]:
        return {name: subject.shifts(name, self.sd.get(name)) for name in subject.calibrated}


def standard_errors(subject: Subject) -> Vector:
    """The fit's own, where it has one."""
    own = (subject.context["fit"] or {}).get("standard_errors", {})
    scales = zip(subject.estimated, subject.scales, strict=True)
    return np.array([own.get(name) or scale for name, scale in scales])


def findings(
    subject: Subject, exact_at_hand: Callable[[], ExactCurvature | None], request: Request
) -> dict[str, Any]:
    """The keys of an audit's results that may take re-estimation."""
    exact = exact_at_hand()
    found: dict[str, Any] = {"confirmed": [], "unconfirmed": [], "confirmation_notes": []}
    found["posterior"] = None
    if subject.context["converged"] is False or (exact and exact.no_maximum):
        return found
    shifts = request.shifts(subject)
    moves = _strongest(subject, {name: each[0] for name, each in shifts.items()})
    if not request.confirm:
        found["unconfirmed"] = moves
    elif moves:
        chosen = {move["calibrated"]: shifts[move["calibrated"]] for move in moves}
        found["confirmed"], found["confirmation_notes"] = _confirmed(subject, chosen)
    if exact is not None:
        given = request.sd, request.priors
        found["posterior"] = posterior_gains(
            subject, exact.for_predictions, *given, request.confirm
        )
    return found


def _strongest(subject: Subject, shifts: Mapping[str, float]) -> list[Move]:
    """For the few calibrated values whose shifts are predicted to matter most."""
    changes = subject.sensitivity * list(shifts.values())
    sizes = np.nan_to_num(np.abs(changes) / standard_errors(subject)[:, None]).round(6)
    rows, largest, names = sizes.argmax(axis=0), sizes.max(axis=0), list(shifts)
    return [
        Move(
            calibrated=names[k],
            shift=shifts[names[k]],
            estimate=subject.estimated[rows[k]],
            predicted=float(changes[rows[k], k]),
        )
        for k in np.argsort(-largest, kind="stable")[:_MOST_FINDINGS]
        if largest[k] >= _LEAST_MOVE
    ]


def _confirmed(subject: Subject, shifts: dict[str, list[float]]) -> tuple[list[Move], list[str]]:
    """By the actual move, the largest first; and why any of these shifts has no result."""
    errors, refitter = standard_errors(subject), Refitter.of(subject)
    rounds = Rounds(subject, 1, None, None, True)
    try:
        baseline, _, notes = rounds.baseline()
    except DsgesensError as error:
        return [], [f"No finding could be confirmed. {error}"]

    found: list[tuple[float, Move]] = []
    for name in shifts:
        shift, attempt = _first_that_works(rounds, refitter, name, shifts[name])
        if attempt["failure"] is not None or attempt["estimates"] is None:
            notes.append(
                f"Re-estimation failed with {name} shifted by {abs(shift):g}, so nothing is "
                f"claimed of it. {attempt['failure']}"
            )
            continue
        actual = np.array([attempt["estimates"][n] - baseline[n] for n in subject.estimated])
        predicted = refitter.predicted({name: shift})
        sizes = np.where(np.isnan(predicted), -1.0, np.abs(actual) / errors)
        row = int(sizes.argmax())
        move = Move(
            calibrated=name,
            shift=shift,
            estimate=subject.estimated[row],
            predicted=float(predicted[row]),
            actual=float(actual[row]),
        )
        found.append((round(sizes[row], 4), move))
    return [move for _, move in sorted(found, key=lambda each: -each[0])], notes


def _first_that_works(
    rounds: Rounds, refitter: Refitter, name: str, shifts: list[float]
) -> tuple[float, Attempt]:
    for shift in shifts:
        attempt = attempt_of(rounds.run(name, refitter.attempt, [{name: shift}])[0])
        if attempt["failure"] is None:
            break
    return shift, attempt
