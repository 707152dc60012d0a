"""From the subject of a Monte Carlo to its plan, and to the function that replicates it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsgesens import auditing
from dsgesens.arguments import check_choice, name_list, named_values, refuse_options
from dsgesens.audits.of_likelihood import setting
from dsgesens.audits.result import Audit
from dsgesens.dsge.estimation import chosen_method
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.errors import DsgesensError
from dsgesens.experiments.design import (
    DRAWN,
    RIGHT,
    Design,
    Record,
    Replication,
    Scenario,
    UsersReplication,
    rounded,
)
from dsgesens.experiments.likelihood_design import LikelihoodDesign
from dsgesens.experiments.moment_design import MomentDesign, Simulator
from dsgesens.experiments.result import Plan
from dsgesens.experiments.scenarios import Request, places_in
from dsgesens.measures.calibration_error import added_deviations
from dsgesens.measures.curvature import standard_deviations
from dsgesens.moments.fit import MomentFit
from dsgesens.moments.problem import MomentProblem
from dsgesens.moments.search import SEARCH_METHODS
from dsgesens.solver.moments import lower_factor
from dsgesens.tasks.outcome import attempt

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


def experiment(subject: Any, request: Request, options: dict[str, Any]) -> Experiment:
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
    request: Request,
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
    request: Request,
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
    function: Callable[[int], Any], request: Request, truth: Any = None, **unknown: Any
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


def _audit(subject: Any, request: Request, **choices: Any) -> Audit:
    """Over samples from the model, the mean response is the approximate sensitivity."""
    audit = auditing.audit(subject, request.involved(), robust=False, **choices)
    audit._require_identified()
    return audit


def _planned(design: Design, audit: Audit, request: Request) -> Experiment:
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
