"""Re-estimation at other calibrations, as tasks with plain arguments and results."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import Objective, Optimum
from dsgesens.estimation.search import reestimate
from dsgesens.measures.curvature import mapped
from dsgesens.parallel import Outcome, run_tasks
from dsgesens.report.progress import progress_line
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.storage import user_path

_DRIFT = 0.1  # in standard errors
_NOT_CONVERGED = "The optimiser did not converge."


class Attempt(TypedDict):
    estimates: dict[str, float] | None  # also when the optimiser stopped short
    at_bounds: list[str]
    failure: str | None


def failed(reason: str) -> Attempt:
    return {"estimates": None, "at_bounds": [], "failure": reason.strip().splitlines()[0]}


def failure_of(optimum: Optimum) -> str | None:
    if optimum.is_spent:
        return "The search has spent its budget of evaluations."
    return optimum.failure and (optimum.edge or _NOT_CONVERGED)


def attempt_of(outcome: Outcome) -> Attempt:
    return outcome.value if outcome.failure is None else failed(outcome.failure)


@dataclass(frozen=True)
class Refitter:
    """All that a worker needs."""

    objective: Objective
    free: list[str]
    estimates: dict[str, float]
    calibration: dict[str, float]
    sensitivity: Matrix

    @classmethod
    def of(cls, quadratic: Quadratic) -> Refitter:
        return cls(
            quadratic.objective.for_tasks(),
            quadratic.reestimated,
            quadratic.estimates,
            quadratic.calibration,
            quadratic.sensitivity,
        )

    def predicted(self, shifts: Mapping[str, float]) -> Vector:
        """The linear prediction of the change in the estimates; NaN where there is none."""
        amounts = np.array([[shifts.get(name, 0.0) for name in self.calibration]])
        return mapped(amounts, self.sensitivity.T)[0]

    def change(self, shifts: Mapping[str, float]) -> Vector:
        """The same, with no change where there is no prediction."""
        return np.nan_to_num(self.predicted(shifts))

    def shifted(self, shifts: Mapping[str, float]) -> dict[str, float]:
        return {name: self.calibration[name] + shift for name, shift in shifts.items()}

    def refit(self, shifts: Mapping[str, float], change: Vector | None = None) -> Optimum:
        """From the predicted estimates, or from this `change` in them."""
        values, bounds = self.shifted(shifts), self.objective.parameters.bounds
        for name, value in values.items():
            low, high = bounds.get(name, (value, value))
            if not low <= value <= high:
                raise DsgesensError(
                    f"{name} = {value:g} is outside its bounds [{low:g}, {high:g}]."
                )
        if not self.objective.is_fitted:
            raise DsgesensError(
                "Re-estimation needs an audit of a fit to data, not of a model, a problem or "
                "Jacobians. Estimate first."
            )
        steps = self.change(shifts) if change is None else change
        start = (np.array(list(self.estimates.values())) + steps).tolist()
        objective = self.objective.estimating(self.free)
        return reestimate(objective, values, dict(zip(self.estimates, start, strict=True)))

    def attempt(self, shifts: Mapping[str, float], change: Vector | None = None) -> Attempt:
        """`refit`, as plain values."""
        try:
            optimum = self.refit(shifts, change)
        except DsgesensError as error:
            return failed(str(error))
        return {
            "estimates": optimum.estimates,
            "at_bounds": list(optimum.at_bounds),
            "failure": failure_of(optimum),
        }

    def unshifted(self, change: Sequence[float], times: float = 1.0) -> Attempt:
        return self.attempt({}, times * np.array(change))


@dataclass(frozen=True)
class Rounds:
    """Runs batches of tasks, each kept in a folder of its own."""

    quadratic: Quadratic
    workers: int | None
    scheduler: Any
    folder: str | os.PathLike[str] | None
    progress: bool

    def run(
        self, label: str, function: Callable[[Any], Any], arguments: Sequence[Any], **inputs: Any
    ) -> list[Outcome]:
        quadratic, folder, fingerprint = self.quadratic, None, None
        if self.folder is not None:
            folder, criterion = user_path(self.folder) / label, quadratic.information.criterion
            fingerprint = {
                **quadratic.objective.provenance(quadratic.names),
                "estimates": quadratic.estimates,
                "calibration": quadratic.calibration,
                # Rounded, so that a run resumes on a machine with other rounding.
                "curvature": [f"{entry:.5g}" for entry in np.diag(criterion.matrix)],
                **inputs,
            }
        with progress_line(self.progress) as show:
            return run_tasks(
                function,
                arguments,
                workers=self.workers,
                scheduler=self.scheduler,
                folder=folder,
                fingerprint=fingerprint,
                show=lambda line: show(f"re-estimating, {label}: {line}"),
            )

    def baseline(self) -> tuple[dict[str, float], list[str], list[str]]:
        """The optimum at the audited calibration, those of it on a bound, and any warning.

        Changes are measured from here, so that slack in the first fit is not taken for one.
        """
        quadratic = self.quadratic
        still = [[0.0] * len(quadratic.estimates)]
        found = self.run("baseline", Refitter.of(quadratic).unshifted, still)[0].result()
        if found["estimates"] is None:
            raise DsgesensError(found["failure"])
        if found["failure"] is not None:
            cause = "" if found["failure"] == _NOT_CONVERGED else f" {found['failure']}"
            raise DsgesensError(
                "The optimiser does not converge even at the audited calibration, so there is no "
                f"optimum to compare others with.{cause} Estimate again, from more starts."
            )
        return found["estimates"], found["at_bounds"], drift_notes(quadratic, found["estimates"])


def drift_notes(quadratic: Quadratic, baseline: Mapping[str, float]) -> list[str]:
    """A warning, if re-estimation at the audited calibration leaves the audited estimates."""
    scales = zip(quadratic.estimates.items(), quadratic.scales, strict=True)
    drifts = {name: abs(baseline[name] - value) / scale for (name, value), scale in scales}
    worst = max(drifts, key=lambda name: drifts[name])
    if not drifts[worst] > _DRIFT:
        return []
    return [
        f"The audited values are not the optimum: with no shift, re-estimation moves {worst} by "
        f"{drifts[worst]:.2g} standard errors. Changes are measured from the new optimum. Audit a "
        "fit that has converged."
    ]
