"""`Breakdown`: the smallest changes in the calibration that overturn a claim."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Vector
from dsgesens.report.breakdown_text import breakdown_text
from dsgesens.trust.challenge import Challenge, Finding
from dsgesens.trust.result import Result
from dsgesens.trust.subject import Subject


class Breakdown(Result):
    """Made by `Audit.breakdown`. What was not found, or not sought, is NaN."""

    def __init__(
        self,
        subject: Subject,
        challenge: Challenge,
        findings: list[Finding] | None,
        own_units: bool,
        predicts: bool,
        warnings: Sequence[str],
    ) -> None:
        super().__init__(subject, warnings)
        self._challenge, self._own_units, self._predicts = challenge, own_units, predicts
        self._findings: Sequence[Finding | None] = findings or [None] * (len(challenge.names) + 1)

    def __repr__(self) -> str:
        return breakdown_text(self.to_dict())

    @property
    def holds(self) -> bool:
        """Whether the claim is true at the audited calibration."""
        return self._challenge.claim.holds(self._challenge.margin)

    @property
    def table(self) -> pd.DataFrame:
        """The change that it takes in each parameter alone, the smallest first."""
        challenge, rows = self._challenge, {}
        descent = challenge.descent
        for place, name in enumerate(challenge.names):
            value, found = self._subject.calibration[name], self._findings[place]
            unit, axis = (
                math.sqrt(descent.metric[place, place]),
                np.eye(len(challenge.names))[place],
            )
            predicted = self._linear(axis * descent.gradient, np.diag(np.diag(descent.metric)))
            distance, shifts = self._confirmed(found)
            reach = challenge.within * unit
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
        descent, found = self._challenge.descent, self._findings[-1]
        predicted, confirmed = (
            self._linear(descent.gradient, descent.metric),
            self._confirmed(found),
        )
        names = self._challenge.names
        return {
            "status": self._status(found, predicted[0]),
            "predicted_distance": predicted[0],
            "predicted_shifts": dict(zip(names, predicted[1].tolist(), strict=True)),
            "distance": confirmed[0],
            "shifts": dict(zip(names, confirmed[1].tolist(), strict=True)),
            "estimates": dict(found["estimates"]) if found and found["overturned"] else None,
        }

    def _results(self) -> dict[str, Any]:
        challenge, distinct = self._challenge, self._findings
        if len(challenge.names) == 1:
            distinct = distinct[:1]
        return {
            "claim": challenge.claim.text,
            "holds": self.holds,
            "margin": challenge.margin,
            "confirmed": self._findings[-1] is not None,
            "units": "standard deviations" if self._own_units else "spans",
            "within": challenge.within,
            "parameters": self.table.to_dict("index"),
            "joint": self.joint,
            "reestimations": sum(found["trials"] for found in distinct if found),
            "failures": sum(found["failures"] for found in distinct if found),
        }

    def _linear(self, gradient: Vector, metric: Vector) -> tuple[float, Vector]:
        challenge = self._challenge
        if not self.holds:
            return 0.0, np.zeros(len(gradient))
        path = replace(challenge.descent, gradient=gradient, metric=metric)
        distance = path.distance_to_zero(challenge.margin, challenge.within)
        return self._nowhere() if distance is None else (distance, path.at(distance) + 0.0)

    def _confirmed(self, found: Finding | None) -> tuple[float, Vector]:
        if not self.holds:
            return 0.0, np.zeros(len(self._challenge.names))
        if found is None or not found["overturned"]:
            return self._nowhere()
        return found["distance"], np.array(found["shifts"])

    def _nowhere(self) -> tuple[float, Vector]:
        return math.nan, np.full(len(self._challenge.names), math.nan)

    def _status(self, found: Finding | None, predicted: float) -> str:
        if not self.holds:
            return "false already"
        if found is None and not self._predicts:
            return "not predicted"
        if found is None:
            return "predicted to hold" if math.isnan(predicted) else "predicted to fall"
        return "overturned" if found["overturned"] else "failed" if found["failure"] else "holds"
