"""`montecarlo`: simulate and estimate many times, under right and wrong calibrations."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dsgesens.arguments import (
    check_count,
    check_seed,
    name_list,
    named_values,
    public,
    refuse_options,
)
from dsgesens.dsge.estimation import chosen_method
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.sample import DataOptions
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.fit import Estimates
from dsgesens.estimation.moments.objective import MinimumDistance
from dsgesens.estimation.moments.problem import MomentFit, MomentProblem, drawing_targets
from dsgesens.estimation.objective import Simulating, rounded
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.fitting import objective_of
from dsgesens.measures.curvature import standard_deviations
from dsgesens.measures.sensitivity import added_deviations
from dsgesens.numerics.dual import lower_factor
from dsgesens.parallel import Running, check_workers, run_tasks
from dsgesens.parallel.outcome import attempt
from dsgesens.report.progress import progress_line
from dsgesens.sampling import model_of
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.auditing import expand
from dsgesens.sensitivity.findings import Findings
from dsgesens.sensitivity.measures import require_identified
from dsgesens.sensitivity.monte_carlo.replication import (
    DRAWN,
    RIGHT,
    Record,
    Replication,
    Scenario,
    UsersReplication,
    replication_seeds,
)
from dsgesens.sensitivity.monte_carlo.result import MonteCarlo, Plan
from dsgesens.sensitivity.monte_carlo.scenarios import ScenarioRequest
from dsgesens.sensitivity.quadratic import Quadratic

_FINGERPRINT_TRIES = 3
Fingerprint = Callable[[int], dict[str, Any]]  # from one replication's seed
Experiment = tuple[Plan, Callable[[int], list[Record]], Fingerprint]


def _identity(fingerprint: Fingerprint, seeds: Sequence[int]) -> dict[str, Any]:
    """For a run folder. A user's function may fail on some seeds."""
    for seed in seeds[:_FINGERPRINT_TRIES]:
        if (outcome := attempt(fingerprint, seed)).failure is None:
            break
    return dict(outcome.result())


def _of_subject(
    subject: Any,
    request: ScenarioRequest,
    periods: int | None = None,
    method: str | None = None,
    estimated: Iterable[str] | None = None,
    **options: Any,
) -> Experiment:
    simulator = (
        options.pop("simulator", None) if isinstance(subject, MomentProblem | MomentFit) else None
    )
    refuse_options("a Monte Carlo of a model or a problem", options.keys() & {"simulator", "truth"})
    if isinstance(subject, Model) and periods is None:
        raise DsgesensError("Give the length of the samples as periods, or give a fit.")
    if isinstance(subject, Fit) and (periods is not None or options):
        raise DsgesensError(
            f"A fit's samples are like its own, so leave out {next(iter(options), 'periods')}. "
            "For other samples, pass fit.model."
        )
    is_known = isinstance(subject, Model | MomentProblem | Simulating | Estimates)
    objective = objective_of(subject, periods, Running(), options) if is_known else None
    if not isinstance(objective, Simulating):
        raise DsgesensError(
            "montecarlo takes a Model, a MomentProblem or a fit of one, not "
            f"{type(subject).__name__}. For any other estimator, give a function of a seed that "
            "simulates, estimates and returns named numbers."
        )
    if isinstance(objective, MinimumDistance):
        objective = drawing_targets(objective, simulator, method)
    elif isinstance(objective, DsgeLikelihood):
        method = method or (subject.method if isinstance(subject, Fit) else None)
        is_mode = chosen_method(model_of(subject), method) == "mode"
        objective = replace(objective, is_mode=is_mode)
        objective = replace(objective, with_prior=objective.counts_priors)
    rows = None if estimated is None else name_list("estimated", estimated)
    fit = subject.to_dict() if isinstance(subject, Estimates) else None
    # Over samples from the model, the mean response is the approximate sensitivity.
    quadratic = expand(objective, fit, rows, request.involved(), robust=False)
    require_identified(quadratic)
    rows = rows or [
        name for name in objective.parameters.estimated if name not in quadratic.calibrated
    ]
    return _planned(_at_the_truth(quadratic, rows), quadratic, request)


def _at_the_truth(quadratic: Quadratic, estimated: list[str]) -> Simulating:
    """Samples estimate even those parameters that the fit had on a bound."""
    objective = quadratic.objective
    assert isinstance(objective, Simulating)
    if estimated != quadratic.estimated:
        objective = objective.expanded(estimated, quadratic.calibrated)
    objective = replace(objective, is_fitted=False).estimating(estimated)
    if isinstance(objective, SmoothObjective):
        objective.check_start("the true value")
    return objective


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

    return Plan(name, "", values, [Scenario(RIGHT)]), replicate, fingerprint


def _planned(objective: Simulating, quadratic: Quadratic, request: ScenarioRequest) -> Experiment:
    scenarios, errors = request.scenarios(quadratic), request.errors(quadratic)
    audit = Audit(Findings(quadratic, None, None))
    slopes, rows = audit.sensitivity(), audit.estimated
    estimated = list(objective.parameters.estimated)
    added = added_deviations(slopes[errors.columns].to_numpy(), errors.to_numpy(float))
    deviations, gains = {}, {}
    for scenario in scenarios:
        places, label = quadratic.places_with(scenario.freed), scenario.label
        spread = objective.sampling_deviations(rows, scenario.freed)
        spread = np.hypot(spread, added) if label == DRAWN else spread
        deviations[label] = dict(zip([*rows, *scenario.freed], spread.tolist(), strict=True))
        if scenario.freed:
            freed = standard_deviations(quadratic.precision, places)[: len(rows)]
            gains[label] = (100 * (1 - audit.standard_deviations() / freed)).clip(0).to_dict()
    truth = {name: objective.parameters.values[name] for name in estimated + audit.calibrated}
    setting, widening = objective.samples_in_words(), dict(zip(rows, added.tolist(), strict=True))
    plan = Plan(objective.name, setting, truth, scenarios, audit, deviations, gains, widening)
    root = np.zeros((0, 0)) if errors.empty else lower_factor(errors.to_numpy()).T
    replicate = Replication(
        objective.for_tasks(), scenarios, slopes.to_dict(), list(errors.columns), root
    )

    def fingerprint(seed: int) -> dict[str, Any]:
        asked = [[s.label, rounded(s.shifts.values())] for s in scenarios]
        return objective.fingerprint(estimated + audit.calibrated, seed) | {
            "estimated parameters": estimated,
            "scenarios": [asked, list(errors.columns), rounded(root.ravel())],
        }

    return plan, replicate, fingerprint


@public(DataOptions)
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
    periods: int | None = None,
    method: str | None = None,
    estimated: Iterable[str] | None = None,
    simulator: Callable[[dict[str, float], int], Any] | None = None,
    truth: Mapping[str, float] | None = None,
    **options: Unpack[DataOptions],
) -> MonteCarlo:
    """Draw samples at a model's values or a fit's estimates, and estimate each in many scenarios.

    The right calibration is always one of the scenarios.

    Parameters
    ----------
    subject
        A model, a moment problem, or a fit of either. It may also be any `function(seed)` that
        simulates, estimates and returns named numbers.
    calibrated
        Each is set too low, set too high, and freed. By default all are, unless one of `shifts`,
        `free`, `sd` and `covariance` is given.
    replications, seed
        The number of samples, and the seed from which each gets its own.
    shifts
        By name, an error to try both ways, or a list of errors.
    free
        Names, or tuples of names, to estimate too.
    sd, covariance
        Of normal errors in the calibration, which each replication draws in one more scenario.
    periods
        The length of a model's samples. A fit's are like its own.
    method, estimated
        As for `estimate` and `audit`; by default the fit's.
    simulator
        For moments, `simulator(parameters, seed)` gives a target or a whole problem. By default
        targets are normal, with the problem's covariance.
    truth
        The true values of what a function returns.

    Returns
    -------
    Bias, spread and coverage in each scenario, beside what the audit predicts.

    Examples
    --------
    Real work needs far more replications than these.

    >>> ds.montecarlo(fit, ["phi"], replications=2, workers=1)
    """
    seeds = replication_seeds(check_seed(seed), check_count("replications", replications, 2))
    check_workers(workers, scheduler)
    request = ScenarioRequest.of(calibrated, shifts, free, sd, covariance)
    named = {"periods": periods, "method": method, "estimated": estimated, "simulator": simulator}
    given: dict[str, Any] = {
        n: v for n, v in {**named, "truth": truth, **options}.items() if v is not None
    }
    if callable(subject):
        plan, replicate, fingerprint = _of_function(subject, request, **given)
    else:
        plan, replicate, fingerprint = _of_subject(subject, request, **given)
    identity = None if folder is None else {"seed": int(seed), **_identity(fingerprint, seeds)}
    with progress_line(progress) as show:
        outcomes = run_tasks(
            replicate,
            seeds,
            workers=workers,
            scheduler=scheduler,
            folder=folder,
            fingerprint=identity,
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
    warn(*result.warnings[len(inherited) :])
    return result
