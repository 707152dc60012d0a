"""`Rounds`: gives batches of changes to an audit's inference, as tasks."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.parallel import Outcome, run_tasks
from dsgesens.report.progress import progress_line
from dsgesens.sensitivity.inference import Attempt, Change, Inference, attempt_of
from dsgesens.sensitivity.optimum import NOT_CONVERGED
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.quantities.quantity import Quantity
from dsgesens.storage import user_path

_DRIFT = 0.1  # in standard errors
Plan = Callable[[Any], tuple[Change, Vector | None]]  # from a task's argument, for `under`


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
            if quadratic.quantities is not None:
                slopes = np.linalg.norm(quadratic.quantities.gradient, axis=1)
                sizes = [f"{x:.5g}" for x in (*quadratic.quantities.values, *slopes)]
                fingerprint["quantities"] = [quadratic.rows, sizes]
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

    def attempts(self, label: str, plan: Plan, arguments: Sequence[Any]) -> list[Attempt]:
        """With the audit's rows. The `arguments` are plain values, by which a folder knows them."""
        return list(map(attempt_of, self.run(label, self._task(plan), arguments)))

    def baseline(self) -> tuple[Attempt, list[str]]:
        """What re-estimation finds with no change, and any warning.

        Changes are measured from here, so that slack in the first fit is not taken for one.
        """
        still, task = [0.0] * len(self.quadratic.estimates), self._task(lambda _: (Change(), None))
        found: Attempt = self.run("baseline", task, [still])[0].result()
        if found["estimates"] is None:
            raise DsgesensError(found["failure"])
        if found["failure"] is not None:
            cause = "" if found["failure"] == NOT_CONVERGED else f" {found['failure']}"
            raise DsgesensError(
                "The optimiser does not converge even at the audited calibration, so there is no "
                f"optimum to compare others with.{cause} Estimate again, from more starts."
            )
        return found, drift_notes(self.quadratic, found["estimates"])

    def _task(self, plan: Plan) -> Callable[[Any], Attempt]:
        return partial(_attempt, self.quadratic.inference, self.quadratic.quantity, plan)


def _attempt(inference: Inference, quantity: Quantity | None, plan: Plan, argument: Any) -> Attempt:
    change, guess = plan(argument)
    return inference.under(change, quantity, guess)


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
