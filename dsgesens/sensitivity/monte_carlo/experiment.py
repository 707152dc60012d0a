"""`montecarlo`: simulate and estimate many times, under right and wrong calibrations."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import (
    check_choice,
    check_count,
    check_seed,
    name_list,
    named_values,
    refuse_options,
)
from dsgesens.dsge.estimation import chosen_method
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.dsge.solver.moments import lower_factor
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.moments.fit import MomentFit
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.estimation.moments.search import SEARCH_METHODS
from dsgesens.measures.curvature import standard_deviations
from dsgesens.measures.sensitivity import added_deviations
from dsgesens.parallel import check_workers, run_tasks
from dsgesens.parallel.outcome import attempt
from dsgesens.report.progress import progress_line
from dsgesens.sensitivity import auditing
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.monte_carlo.design import (
    DRAWN,
    RIGHT,
    Design,
    Record,
    Replication,
    Scenario,
    UsersReplication,
    replication_seeds,
    rounded,
)
from dsgesens.sensitivity.monte_carlo.likelihood_design import LikelihoodDesign
from dsgesens.sensitivity.monte_carlo.moment_design import MomentDesign, Simulator
from dsgesens.sensitivity.monte_carlo.result import MonteCarlo, Plan
from dsgesens.sensitivity.monte_carlo.scenarios import ScenarioRequest, places_in
from dsgesens.sensitivity.of_likelihood import setting

_FINGERPRINT_TRIES = 3


@dataclass(frozen=True)
class Experiment:
    plan: Plan
    replicate: Callable[[int], list[Record]]
    fingerprint: Callable[[int], dict[str, Any]]  # from one replication's seed

    def identity(self, seeds: Sequence[int]) -> dict[str, Any]:
        """For a run folder. A user's function may fail on some seeds."""
        for seed in seeds[:_FINGERPRINT_TRIES]:
            if (outcome := attempt(self.fingerprint, seed)).failure is None:
                break
        found: dict[str, Any] = outcome.result()
        return found


def experiment(subject: Any, request: ScenarioRequest, options: dict[str, Any]) -> Experiment:
    if isinstance(subject, Model | Fit):
        return _planned(*_of_model(subject, request, **options), request)
    if isinstance(subject, MomentProblem | MomentFit):
        return _planned(*_of_moments(subject, request, **options), request)
    if callable(subject):
        return _of_function(subject, request, **options)
    raise DsgesensError(
        f"montecarlo takes a Model, a MomentProblem or a fit of one, not {type(subject).__name__}. "
        "For any other estimator, give a function of a seed that simulates, estimates and returns "
        "named numbers."
    )


def _of_model(
    subject: Model | Fit,
    request: ScenarioRequest,
    periods: int | None = None,
    method: str | None = None,
    estimated: Iterable[str] | None = None,
    **options: Any,
) -> tuple[Design, Audit]:
    refuse_options("a Monte Carlo of a DSGE model", options.keys() & {"simulator", "truth"})
    if isinstance(subject, Fit):
        method = method or subject.method
        if periods is not None or options:
            raise DsgesensError(
                f"A fit's samples are like its own, so leave out {next(iter(options), 'periods')}. "
                "For other samples, pass fit.model."
            )
    elif periods is None:
        raise DsgesensError("Give the length of the samples as periods, or give a fit.")
    model, pattern, _ = setting(subject, periods, options)
    method = chosen_method(model, method)
    rows = None if estimated is None else name_list("estimated", estimated)
    choices: dict[str, Any] = {"periods": periods, "estimated": rows, "prior": method == "mode"}
    audit = _audit(subject, request, **choices, **options)
    rows = rows or [name for name in model.estimated if name not in audit.calibrated]
    return LikelihoodDesign(model, pattern, method, rows, audit), audit


def _of_moments(
    subject: MomentProblem | MomentFit,
    request: ScenarioRequest,
    simulator: Simulator | None = None,
    method: str | None = None,
    estimated: Iterable[str] | None = None,
    **unknown: Any,
) -> tuple[Design, Audit]:
    refuse_options("a Monte Carlo of moments", unknown)
    problem = subject.problem if isinstance(subject, MomentFit) else subject
    own = subject._options if isinstance(subject, MomentFit) else {}
    search = method or own.get("method", SEARCH_METHODS[0]), own.get("max_iterations", 1000)
    check_choice("method", search[0], SEARCH_METHODS)
    if simulator is None and problem._criterion.covariance is None:
        raise DsgesensError(
            "To draw targets, give the problem a covariance, or give simulator(parameters, seed)."
        )
    if simulator is not None and not callable(simulator):
        raise DsgesensError(f"simulator must be a function of parameters and a seed: {simulator!r}")
    rows = None if estimated is None else name_list("estimated", estimated)
    audit = _audit(subject, request, estimated=rows)
    rows = rows or [name for name in problem.estimated if name not in audit.calibrated]
    return MomentDesign(problem, simulator, search, rows, audit), audit


def _of_function(
    function: Callable[[int], Any], request: ScenarioRequest, truth: Any = None, **unknown: Any
) -> Experiment:
    refuse_options("a Monte Carlo of a function", unknown)
    if request.involved():
        raise DsgesensError(
            "A function has no calibration to change. Run one Monte Carlo for each version of it: "
            "with the same seed they share their random numbers."
        )
    values = {} if truth is None else named_values("truth", truth)
    name = str(getattr(function, "__name__", "your function")).strip("<>")
    replicate = UsersReplication(function)

    def fingerprint(seed: int) -> dict[str, Any]:
        estimates = replicate(seed)[0]["estimates"]
        return {"function": [list(estimates), rounded(estimates.values())]}

    return Experiment(Plan(name, "", values, [Scenario(RIGHT)]), replicate, fingerprint)


def _audit(subject: Any, request: ScenarioRequest, **choices: Any) -> Audit:
    """Over samples from the model, the mean response is the approximate sensitivity."""
    audit = auditing.audit(subject, request.involved(), robust=False, **choices)
    audit._require_identified()
    return audit


def _planned(design: Design, audit: Audit, request: ScenarioRequest) -> Experiment:
    scenarios, errors = request.scenarios(audit), request.errors(audit)
    slopes, rows = audit.sensitivity(), audit.estimated
    added = added_deviations(slopes[errors.columns].to_numpy(), errors.to_numpy(float))
    deviations, gains = {}, {}
    for scenario in scenarios:
        places, label = places_in(audit, scenario.freed), scenario.label
        spread = design.deviations(places)
        spread = np.hypot(spread, added) if label == DRAWN else spread
        deviations[label] = dict(zip([*rows, *scenario.freed], spread.tolist(), strict=True))
        if scenario.freed:
            freed = standard_deviations(audit._precision, np.array(places))[: len(rows)]
            gains[label] = (100 * (1 - audit.standard_deviations() / freed)).clip(0).to_dict()
    name, widening = audit._subject().name, dict(zip(rows, added.tolist(), strict=True))
    plan = Plan(name, design.setting, design.truth, scenarios, audit, deviations, gains, widening)
    root = np.zeros((0, 0)) if errors.empty else lower_factor(errors.to_numpy()).T
    replicate = Replication(design, scenarios, slopes.to_dict(), list(errors.columns), root)

    def fingerprint(seed: int) -> dict[str, Any]:
        asked = [[s.label, rounded(s.shifts.values())] for s in scenarios]
        return design.fingerprint(seed) | {
            "estimated parameters": design.estimated,
            "scenarios": [asked, list(errors.columns), rounded(root.ravel())],
        }

    return Experiment(plan, replicate, fingerprint)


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
    request = ScenarioRequest.of(calibrated, shifts, free, sd, covariance)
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
