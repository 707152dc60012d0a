"""`montecarlo`: simulate and estimate many times, under right and wrong calibrations."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from dsgesens.arguments import check_count, check_seed
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.errors import DsgesensError, warn
from dsgesens.experiments.design import Record, replication_seeds
from dsgesens.experiments.planning import experiment
from dsgesens.experiments.result import MonteCarlo
from dsgesens.experiments.scenarios import Request
from dsgesens.moments.fit import MomentFit
from dsgesens.moments.problem import MomentProblem
from dsgesens.report.progress import progress_line
from dsgesens.tasks import check_workers, run_tasks


def montecarlo(
    subject: Model | Fit | MomentProblem | MomentFit | Callable[[int], Mapping[str, float]],
    calibrated: Iterable[str] | None = None,
    *,
    replications: int = 200,
    seed: int = 0,
    shifts: Mapping[str, float | Sequence[float]] | None = None,
    free: Iterable[str | Iterable[str]] | None = None,
    sd: Mapping[str, float] | None = None,
    covariance: pd.DataFrame | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> MonteCarlo:
    """Draw samples at a model's values or a fit's estimates, and estimate each in many scenarios.

    The right calibration is always one. Each of `calibrated` is set too low, set too high, and
    freed; by default all are, unless one of the following is given. `shifts` gives a parameter an
    error to try both ways, or a list of errors. `free` lists names, or tuples of names, to estimate
    too. With `sd` or `covariance`, each replication also draws normal errors in the calibration.

    `**options` are `periods`, `method`, `estimated` and Dynare's for a model; and `method`,
    `estimated` and `simulator(parameters, seed)` for moments. The subject may also be any
    `function(seed)` that returns named estimates, whose true values are the option `truth`.
    """
    seeds = replication_seeds(check_seed(seed), check_count("replications", replications, 2))
    check_workers(workers, scheduler)
    request = Request.of(calibrated, shifts, free, sd, covariance)
    options = {name: value for name, value in options.items() if value is not None}
    planned = experiment(subject, request, options)
    plan = planned.plan
    with progress_line(progress) as show:
        outcomes = run_tasks(
            planned.replicate,
            seeds,
            workers=workers,
            scheduler=scheduler,
            folder=folder,
            fingerprint=None if folder is None else {"seed": int(seed), **planned.identity(seeds)},
            show=lambda line: show(f"replications: {line}"),
        )
    records: list[list[Record]] = [
        outcome.value or [{"failure": str(outcome.failure)}] * len(plan.scenarios)
        for outcome in outcomes
    ]
    if all("failure" in row[0] for row in records):
        error = DsgesensError(f"Every replication failed. The first: {records[0][0]['failure']}")
        if outcomes[0].trace:
            error.add_note(outcomes[0].trace)
        raise error
    inherited, notes = plan.audit.warnings if plan.audit else [], []
    returned = {name for row in records for name in row[0].get("estimates", ())}
    if plan.audit is None and (unused := [name for name in plan.truth if name not in returned]):
        notes.append(f"truth names {', '.join(unused)}, which the function never returned.")
    result = MonteCarlo(plan, int(seed), seeds, records, inherited + notes)
    for note in result.warnings[len(inherited) :]:
        warn(note)
    return result
