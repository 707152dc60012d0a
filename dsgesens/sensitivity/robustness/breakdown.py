"""`Breakdown`: the smallest changes in the calibration that overturn a claim."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from dsgesens.arguments import by_name, positive_number
from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError, warn
from dsgesens.numerics.crossing import RESOLUTION
from dsgesens.parallel import Outcome, Running
from dsgesens.sensitivity.propagation import vocabulary
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.quantities.forms import Claim
from dsgesens.sensitivity.robustness.breakdown_page import (
    BreakdownResults,
    JointBreakdown,
    breakdown_page,
)
from dsgesens.sensitivity.robustness.breakdown_search import BreakdownPoint, BreakdownSearch
from dsgesens.sensitivity.robustness.descent import Descent
from dsgesens.sensitivity.robustness.result import Result, of_audit
from dsgesens.sensitivity.robustness.uncertainty import (
    as_interval,
    checked_ranges,
    error_covariance,
)
from dsgesens.sensitivity.rounds import Rounds


class Breakdown(Result[BreakdownResults], key="breakdown", page=breakdown_page):
    """The smallest changes in the calibration that overturn a claim. Made by `Audit.breakdown`.

    What was not found, or not sought, is NaN.
    """

    def __init__(
        self,
        rounds: Rounds,
        stated: Any,
        calibrated: Any,
        uncertainty: tuple[Any, Any, Any],
        bounds: Any,
        within: float,
        confirm: bool,
    ) -> None:
        """`uncertainty` has the user's sd, ranges and covariance."""
        quadratic = rounds.quadratic
        errors = _metric(quadratic, calibrated, *uncertainty)
        claim, names = Claim.of(stated, vocabulary(quadratic)), list(errors.index)
        limits = _shift_limits(quadratic, names, uncertainty[1], bounds)
        within = positive_number("within", within)
        inference = quadratic.inference
        margin = claim.margin(inference.objective)
        found = inference.partials(claim, running=Running(rounds.workers, None, rounds.progress))
        total = inference.response(found).total[names].iloc[0]
        predicts = not total.isna().any()
        notes = [*found.warnings, *([] if predicts else quadratic.unpredicted())]
        # Without a prediction, the search tries each direction with no first guess.
        descent = Descent(total.fillna(0.0).to_numpy() * predicts, errors.to_numpy(), *limits)
        search = BreakdownSearch(
            claim, inference, quadratic.estimates, margin, names, descent, within
        )
        self._findings: Sequence[BreakdownPoint | None] = [None] * (len(names) + 1)
        if confirm and claim.holds(margin):
            try:
                start, drift = rounds.baseline()
            except DsgesensError as error:
                raise DsgesensError(f"{error} confirm=False gives the linear prediction.") from None
            baseline = start["estimates"] or {}
            margin, notes = claim.margin(inference.objective.at(baseline)), notes + drift
            search = replace(search, baseline=baseline, margin=margin)
            if claim.holds(margin):
                self._findings = findings = _points(rounds, search)
                notes += _caveats(search, findings)
        if not claim.holds(margin):
            notes.append(
                f"The claim {claim.label} is false already. For the change that would make it "
                "true, give the opposite claim."
            )
        warn(*notes)
        super().__init__(quadratic, notes)
        self._search, self._predicts = search, predicts
        self._own_units = any(given is not None for given in uncertainty)

    @property
    def holds(self) -> bool:
        """Whether the claim is true at the audited calibration."""
        return self._search.claim.holds(self._search.margin)

    @property
    def table(self) -> pd.DataFrame:
        """The change that it takes in each parameter alone, the smallest first.

        `predicted_shift` is linear, `shift` is confirmed by re-estimation, and `distance` is its
        size over `unit`. The search stays between the values `lowest` and `highest`, and `status`
        says how it ended.
        """
        search, rows = self._search, {}
        descent = search.descent
        for place, name in enumerate(search.names):
            value, found = self._quadratic.calibration[name], self._findings[place]
            unit, axis = math.sqrt(descent.metric[place, place]), np.eye(len(search.names))[place]
            predicted = self._linear(axis * descent.gradient, np.diag(np.diag(descent.metric)))
            distance, shifts = self._confirmed(found)
            reach = search.within * unit
            rows[name] = {
                "value": value,
                "unit": unit,
                "lowest": value + max(descent.low[place], -reach),
                "highest": value + min(descent.high[place], reach),
                "predicted_shift": predicted[1][place],
                "shift": shifts[place],
                "distance": distance,
                "status": self._status(found, predicted[0]),
            }
        table = pd.DataFrame.from_dict(rows, orient="index")
        order = table["distance"].fillna(table["predicted_shift"].abs() / table["unit"] + 1e9)
        return table.loc[order.sort_values(kind="stable").index]

    @property
    def joint(self) -> dict[str, Any]:
        """The smallest change in all of them together, and the estimates that it leads to."""
        descent, found = self._search.descent, self._findings[-1]
        predicted = self._linear(descent.gradient, descent.metric)
        confirmed = self._confirmed(found)
        names = self._search.names
        return {
            "status": self._status(found, predicted[0]),
            "predicted_distance": predicted[0],
            "predicted_shifts": dict(zip(names, predicted[1].tolist(), strict=True)),
            "distance": confirmed[0],
            "shifts": dict(zip(names, confirmed[1].tolist(), strict=True)),
            "estimates": dict(found["estimates"]) if found and found["overturned"] else None,
        }

    def _results(self) -> BreakdownResults:
        search, distinct = self._search, self._findings
        if len(search.names) == 1:
            distinct = distinct[:1]
        return {
            **of_audit(self._quadratic),
            "claim": search.claim.label,
            "holds": self.holds,
            "margin": search.margin,
            "confirmed": self._findings[-1] is not None,
            "units": "standard deviations" if self._own_units else "spans",
            "within": search.within,
            "parameters": self.table.to_dict("index"),
            "joint": cast("JointBreakdown", self.joint),
            "reestimations": sum(found["trials"] for found in distinct if found),
            "failures": sum(found["failures"] for found in distinct if found),
            "warnings": self.warnings,
        }

    def _linear(self, gradient: Vector, metric: Vector) -> tuple[float, Vector]:
        search = self._search
        if not self.holds:
            return 0.0, np.zeros(len(gradient))
        path = replace(search.descent, gradient=gradient, metric=metric)
        distance = path.distance_to_zero(search.margin, search.within)
        return self._nowhere() if distance is None else (distance, path.at(distance) + 0.0)

    def _confirmed(self, found: BreakdownPoint | None) -> tuple[float, Vector]:
        if not self.holds:
            return 0.0, np.zeros(len(self._search.names))
        if found is None or not found["overturned"]:
            return self._nowhere()
        return found["distance"], np.array(found["shifts"])

    def _nowhere(self) -> tuple[float, Vector]:
        return math.nan, np.full(len(self._search.names), math.nan)

    def _status(self, found: BreakdownPoint | None, predicted: float) -> str:
        if not self.holds:
            return "false already"
        if found is None and not self._predicts:
            return "not predicted"
        if found is None:
            return "predicted to hold" if math.isnan(predicted) else "predicted to fall"
        return "overturned" if found["overturned"] else "failed" if found["failure"] else "holds"


_SHORT_OF_EDGE = 0.99  # a share of exactly 0 or 1 is often no model at all


def _metric(
    quadratic: Quadratic, calibrated: Iterable[str] | None, sd: Any, ranges: Any, covariance: Any
) -> pd.DataFrame:
    """C over the parameters that may change: the user's covariance, or else their spans."""
    chosen = None if calibrated is None else quadratic.check_calibrated(calibrated)
    if sd is None and ranges is None and covariance is None:
        names = chosen or quadratic.check_calibrated(quadratic.calibrated)
        spans = np.array(list(map(quadratic.usual_span, names)))
        return pd.DataFrame(np.diag(spans**2), names, names)
    given = error_covariance(quadratic, sd, ranges, covariance)
    uncertain = [name for name in given.index if given.loc[name, name] > 0]
    for name in chosen or uncertain or given.index:
        if name not in uncertain:
            raise DsgesensError(f"{name} has no uncertainty, so no change in it can be measured.")
    return given.loc[chosen or uncertain, chosen or uncertain]


def _shift_limits(
    quadratic: Quadratic, names: list[str], ranges: Any, bounds: Any
) -> tuple[Vector, ...]:
    given = checked_ranges(quadratic, ranges)
    stated = {} if bounds is None else by_name("bounds", bounds, "{'delta': (0, 0.1)}")
    for name, ends in stated.items():
        quadratic.check_calibrated([name])
        given[name] = as_interval(f"The bounds of {name}", ends, quadratic.calibration[name])
    limits = []
    for name in names:
        value, hard = quadratic.calibration[name], quadratic.limits(name)
        ends = np.clip(given.get(name, quadratic.domain(name)), *hard)
        open_ends = [name not in given and end not in hard for end in ends]
        limits.append((ends - value) * np.where(open_ends, _SHORT_OF_EDGE, 1.0))
    return tuple(np.array(limits).T)


def _points(rounds: Rounds, search: BreakdownSearch) -> list[BreakdownPoint]:
    """For each parameter alone, and last for all of them together."""
    descent = search.descent
    inputs = {
        "claim": [search.claim.label, f"{search.margin:.6g}"],
        "parameters": search.names,
        "units": descent.metric,
        "limits": [descent.low, descent.high, search.within],
    }
    outcomes = rounds.run("alone", search.alone, range(len(search.names)), **inputs)
    singles = [_finding(search, outcome) for outcome in outcomes]
    if len(singles) == 1:
        return singles * 2
    [outcome] = rounds.run("jointly", search.jointly, [singles], **inputs)
    return [*singles, _finding(search, outcome)]


def _finding(search: BreakdownSearch, outcome: Outcome) -> BreakdownPoint:
    if outcome.failure is None:
        found: BreakdownPoint = outcome.value
        return found
    return {
        "overturned": False,
        "distance": 0.0,
        "shifts": [0.0] * len(search.names),
        "margin": math.nan,
        "estimates": search.baseline,
        "holds_at": 0.0,
        "failure": f"in its task: {outcome.failure.strip().splitlines()[0]}",
        "failures": 1,
        "trials": 1,
        "settled": True,
    }


def _caveats(search: BreakdownSearch, findings: list[BreakdownPoint]) -> list[str]:
    labels = [*search.names, "all together"] if len(search.names) > 1 else search.names
    notes = []
    for label, found in zip(labels, findings, strict=False):
        if found["failure"]:
            notes.append(
                f"For {label}, {found['failures']} of {found['trials']} re-estimations failed, as "
                f"{found['failure']}"
            )
        if not found["settled"]:
            notes.append(
                "The joint search stopped before it had settled, so another joint change may "
                "overturn the claim sooner."
            )
        if not found["overturned"] or not search.margin:
            continue
        if found["distance"] - found["holds_at"] > 10 * RESOLUTION * found["distance"]:
            notes.append(
                f"For {label}, the claim falls somewhere between the distances "
                f"{found['holds_at']:.3g} and {found['distance']:.3g}."
            )
        elif found["margin"] < -0.1 * search.margin:
            notes.append(
                f"For {label}, the claim falls by a jump, as when the estimates leap to another "
                "optimum. That optimum may be the better one at a smaller change already."
            )
    return notes
