"""Finds the smallest changes in the calibration that overturn a claim."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import by_name, positive_number
from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError, warn
from dsgesens.functions.quantities import Quantities
from dsgesens.tasks import Outcome
from dsgesens.trust.breakdown import Breakdown
from dsgesens.trust.challenge import Challenge, Finding
from dsgesens.trust.claims import Claim
from dsgesens.trust.crossing import RESOLUTION, Descent
from dsgesens.trust.refitting import Refitter, Rounds
from dsgesens.trust.subject import Subject, as_interval
from dsgesens.trust.uncertainty import checked_ranges, error_covariance

_SHORT_OF_EDGE = 0.99  # a share of exactly 0 or 1 is often no model at all


def metric(
    subject: Subject, calibrated: Iterable[str] | None, sd: Any, ranges: Any, covariance: Any
) -> pd.DataFrame:
    """C over the parameters that may change: the user's covariance, or else their spans."""
    chosen = None if calibrated is None else subject.check_calibrated(calibrated)
    if sd is None and ranges is None and covariance is None:
        names = chosen or subject.check_calibrated(subject.calibrated)
        return pd.DataFrame(np.diag([subject.span(name) ** 2 for name in names]), names, names)
    given = error_covariance(subject, sd, ranges, covariance)
    uncertain = [name for name in given.index if given.loc[name, name] > 0]
    for name in chosen or uncertain or given.index:
        if name not in uncertain:
            raise DsgesensError(f"{name} has no uncertainty, so no change in it can be measured.")
    return given.loc[chosen or uncertain, chosen or uncertain]


def shift_limits(
    subject: Subject, names: list[str], ranges: Any, bounds: Any
) -> tuple[Vector, ...]:
    given = checked_ranges(subject, ranges)
    stated = {} if bounds is None else by_name("bounds", bounds, "{'delta': (0, 0.1)}")
    for name, ends in stated.items():
        subject.check_calibrated([name])
        given[name] = as_interval(f"The bounds of {name}", ends, subject.calibration[name])
    limits = []
    for name in names:
        value, hard = subject.calibration[name], subject.limits(name)
        ends = np.clip(given.get(name, subject.domain(name)), *hard)
        open_ends = [name not in given and end not in hard for end in ends]
        limits.append((ends - value) * np.where(open_ends, _SHORT_OF_EDGE, 1.0))
    return tuple(np.array(limits).T)


def breakdown(
    rounds: Rounds,
    claim: Claim,
    differentiate: Callable[[Claim], Quantities],
    errors: pd.DataFrame,
    limits: tuple[Vector, ...],
    *,
    within: float,
    confirm: bool,
    own_units: bool,
) -> Breakdown:
    subject, names, within = rounds.subject, list(errors.index), positive_number("within", within)
    margin, found = claim.at({}), differentiate(claim)
    total = (found.gradient[names] + subject.through_estimates(found.gradient)[names]).iloc[0]
    predicts = not total.isna().any()
    notes = [*found.warnings, *([] if predicts else subject.unpredicted())]
    # Without a prediction, the search tries each direction with no first guess.
    descent = Descent(total.fillna(0.0).to_numpy() * predicts, errors.to_numpy(), *limits)
    challenge = Challenge(
        claim, Refitter.of(subject), subject.estimates, margin, names, descent, within
    )
    findings: list[Finding] | None = None
    if confirm and claim.holds(margin):
        try:
            baseline, _, drift = rounds.baseline()
        except DsgesensError as error:
            raise DsgesensError(f"{error} confirm=False gives the linear prediction.") from None
        margin, notes = claim.at(baseline), notes + drift
        challenge = replace(challenge, baseline=baseline, margin=margin)
        if claim.holds(margin):
            findings = _search(rounds, challenge)
            notes += _doubts(challenge, findings)
    if not claim.holds(margin):
        notes.append(
            f"The claim {claim.text} is false already. For the change that would make it true, "
            "give the opposite claim."
        )
    for note in notes:
        warn(note)
    return Breakdown(subject, challenge, findings, own_units, predicts, notes)


def _search(rounds: Rounds, challenge: Challenge) -> list[Finding]:
    """For each parameter alone, and last for all of them together."""
    descent = challenge.descent
    inputs = {
        "claim": [challenge.claim.text, f"{challenge.margin:.6g}"],
        "parameters": challenge.names,
        "units": descent.metric,
        "limits": [descent.low, descent.high, challenge.within],
    }
    outcomes = rounds.run("alone", challenge.alone, range(len(challenge.names)), **inputs)
    singles = [_finding(challenge, outcome) for outcome in outcomes]
    if len(singles) == 1:
        return singles * 2
    [outcome] = rounds.run("jointly", challenge.jointly, [singles], **inputs)
    return [*singles, _finding(challenge, outcome)]


def _finding(challenge: Challenge, outcome: Outcome) -> Finding:
    if outcome.failure is None:
        found: Finding = outcome.value
        return found
    return {
        "overturned": False,
        "distance": 0.0,
        "shifts": [0.0] * len(challenge.names),
        "margin": math.nan,
        "estimates": challenge.baseline,
        "holds_at": 0.0,
        "failure": f"in its task: {outcome.failure.strip().splitlines()[0]}",
        "failures": 1,
        "trials": 1,
        "settled": True,
    }


def _doubts(challenge: Challenge, findings: list[Finding]) -> list[str]:
    labels = challenge.names + ["all together"] * (len(challenge.names) > 1)
    doubts = []
    for label, found in zip(labels, findings, strict=False):
        if found["failure"]:
            doubts.append(
                f"For {label}, {found['failures']} of {found['trials']} re-estimations failed, as "
                f"{found['failure']}"
            )
        if not found["settled"]:
            doubts.append(
                "The joint search stopped before it had settled, so another joint change may "
                "overturn the claim sooner."
            )
        if not found["overturned"] or not challenge.margin:
            continue
        if found["distance"] - found["holds_at"] > 10 * RESOLUTION * found["distance"]:
            doubts.append(
                f"For {label}, the claim falls somewhere between the distances "
                f"{found['holds_at']:.3g} and {found['distance']:.3g}."
            )
        elif found["margin"] < -0.1 * challenge.margin:
            doubts.append(
                f"For {label}, the claim falls by a jump, as when the estimates leap to another "
                "optimum. That optimum may be the better one at a smaller change already."
            )
    return doubts
