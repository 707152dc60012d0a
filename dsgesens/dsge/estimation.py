"""From a DSGE model and data to a `Fit`: maximum likelihood, or the posterior mode."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, check_count, check_seed, named_values
from dsgesens.arrays import Vector
from dsgesens.dsge.fit import FIT_METHODS, Fit
from dsgesens.dsge.model import Model
from dsgesens.dsge.observations import DataSource, mismatches, prepare_data
from dsgesens.dsge.sample import Sample
from dsgesens.errors import DataError, ModelError, warn
from dsgesens.estimation.fit import without_errors
from dsgesens.estimation.search import LogPosterior, required_priors
from dsgesens.estimation.uncertainty import NEAR_OPTIMUM, Uncertainty, assess
from dsgesens.numerics.optimiser import SearchResult
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.parallel import check_workers, run_tasks
from dsgesens.readers.data import read_dynare_mode
from dsgesens.readers.dynare.definition import ModelDefinition
from dsgesens.report.progress import progress_line

# Dynare lists its estimates in these groups, and within each in the order of the file.
_GROUPS = ("SE_", "SE_EOBS_", "CC_", "CC_EOBS_", "")


def _our_name(label: str, estimated: list[str]) -> str:
    """Dynare writes `e` or `SE_e` for a standard deviation, and `corr a, b` for a correlation."""
    candidates = [label, f"SE_{label}", f"SE_EOBS_{label}"]
    if label.startswith("corr "):
        pair = [part.strip() for part in label.removeprefix("corr ").split(",")]
        candidates = [g + "_".join(o) for g in ("CC_", "CC_EOBS_") for o in (pair, pair[::-1])]
    return next((name for name in candidates if name in estimated), label)


def mode_values(path: str | os.PathLike[str], definition: ModelDefinition) -> dict[str, float]:
    labels, values = read_dynare_mode(path)
    estimated = [parameter.name for parameter in definition.estimated]
    if labels is None:
        if len(values) != len(estimated):
            raise DataError(
                f"{path} has {len(values)} values, but {len(estimated)} parameters are estimated."
            )
        warn(f"{path} has no names, so its values are taken in the order of estimated_params.")
        order = sorted(estimated, key=lambda name: _GROUPS.index(definition.prefix(name)))
        return dict(zip(order, values.tolist(), strict=True))
    names = [_our_name(label, estimated) for label in labels]
    if sorted(names) != sorted(estimated):
        missing = ", ".join(name for name in estimated if name not in names) or "none"
        extra = ", ".join(name for name in names if name not in estimated) or "none"
        raise DataError(
            f"{path} is not a mode of {definition.name}. Estimated parameters that it lacks: "
            f"{missing}. Others that it has: {extra}."
        )
    return dict(zip(names, values.tolist(), strict=True))


_SAME_OPTIMUM = 1e-3


def estimate_model(
    model: Model,
    data: DataSource | None = None,
    method: str | None = None,
    *,
    starts: int = 1,
    seed: int = 0,
    at: str | os.PathLike[str] | Mapping[str, float] | None = None,
    max_iterations: int = 5000,
    progress: bool = True,
    workers: int | None = None,
    scheduler: Any = None,
    **options: Any,
) -> Fit:
    parameters = model._definition.estimated
    if not parameters:
        raise ModelError(f"{model.name} has no estimated_params block, so nothing is estimated.")
    method = chosen_method(model, method)
    check_count("starts", starts, 1)
    check_seed(seed)
    check_count("max_iterations", max_iterations, 1)
    check_workers(workers, scheduler)
    if at is not None:
        model = model.with_parameters(_given_values(model, at))
    prepared = prepare_data(model._calibration, data, options)
    sample = Sample.of(prepared.frame, prepared.options)

    with one_blas_thread():
        density = model._density(sample, model.estimated)
        search = LogPosterior.of(density, posterior=method == "mode")
        x = model.starting_values.to_numpy(copy=True)
        search.check_inside(x, "the starting value" if at is None else "the given value")
        density.value_and_gradient(x)  # raises the reason if there is no likelihood here
        notes = [*density.notes, *mismatches(density.evaluator, model._calibration.starts, sample)]
        if method == "mode":
            priors = zip(model.estimated, required_priors(parameters), strict=True)
            notes += [f"The prior of {name} {prior.note}." for name, prior in priors if prior.note]
        for note in notes:
            warn(note)
        optima, failed = [SearchResult(x, search.objective(x)[0], 0, None)], list[str]()
        if at is None:
            points = [x, *islice(search.other_starts(x, seed), starts - 1)]
            where = {"workers": workers, "scheduler": scheduler}
            optima, failed = _search(search, points, max_iterations, progress, **where)
        best = _best(optima)
        uncertainty = assess(search, best.x, searched=at is None)
        loglikelihood = density.value(best.x)

    failure = _failure(search, best, uncertainty, given=at is not None)
    estimates = pd.Series(best.x, model.estimated, name="estimate")
    at_bounds = list(estimates.index[uncertainty.at_bounds])
    findings = failed + search.unbounded_priors(best.x)
    findings += _findings(estimates.index, optima, best, uncertainty, failure)
    for note in findings:
        warn(note)
    laplace = uncertainty.laplace if method == "mode" and failure is None else None
    return Fit(
        method=method,
        estimates=estimates,
        standard_errors=pd.Series(uncertainty.standard_errors, model.estimated, name="sd"),
        loglikelihood=loglikelihood,
        logposterior=best.value if method == "mode" else None,
        log_data_density=None if laplace is None else best.value + laplace,
        converged=failure is None,
        at_bounds=at_bounds,
        warnings=[*model._calibration.notes(), *notes, *findings],
        model=model.with_parameters(estimates),
        data=prepared.frame,
        _options=prepared.options,
        _search={"starts": starts, "seed": seed} if at is None else {},
    )


def chosen_method(model: Model, method: str | None) -> str:
    if method is None:
        method = "mode" if any(p.prior for p in model._definition.estimated) else "ml"
    check_choice("method", method, FIT_METHODS)
    return method


def _given_values(
    model: Model, at: str | os.PathLike[str] | Mapping[str, float]
) -> dict[str, float]:
    if isinstance(at, str | os.PathLike):
        return mode_values(at, model._definition)
    values = named_values("at", at)
    missing = [name for name in model.estimated if name not in values]
    if missing:
        raise DataError(f"at gives no value for {', '.join(missing)}.")
    return values


@dataclass
class _Climb:
    """The search from one numbered start. It also tells what it last could not pass."""

    search: LogPosterior
    most_iterations: int
    count: int
    show: Callable[[str], None] | None

    def __call__(self, start: tuple[int, Vector]) -> tuple[SearchResult, str | None]:
        (number, x), search = start, copy(self.search)
        search.last_obstacle = None

        def report(iteration: int, value: float) -> None:
            if self.show is not None:
                self.show(f"start {number} of {self.count}, iteration {iteration}: {value:.4f}")

        return search.maximise(x, self.most_iterations, report), search.last_obstacle

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"show": None}  # a worker has no terminal


def _search(
    search: LogPosterior,
    points: list[Vector],
    most_iterations: int,
    progress: bool,
    **where: Any,
) -> tuple[list[SearchResult], list[str]]:
    """The optimum from each point, and a note on each search that failed."""
    with progress_line(progress) as show:
        climb = _Climb(search, most_iterations, len(points), show)
        outcomes = run_tasks(
            climb, enumerate(points, 1), show=lambda text: show(f"starts: {text}"), **where
        )
    ended = [outcome.value for outcome in outcomes if outcome.failure is None]
    ended = ended or [outcomes[0].result()]  # raises the first failure
    optima = [optimum for optimum, _ in ended]
    search.last_obstacle = next(found for optimum, found in ended if optimum is _best(optima))
    return optima, [
        f"Start {number} of {len(points)} failed. {outcome.failure}"
        for number, outcome in enumerate(outcomes, 1)
        if outcome.failure is not None
    ]


def _best(optima: list[SearchResult]) -> SearchResult:
    """The highest; among equals, the first that converged."""
    top = max(optimum.value for optimum in optima)
    equals = [optimum for optimum in optima if optimum.value >= top - 1e-6]
    return min(equals, key=lambda optimum: optimum.failure is not None)


def _failure(
    search: LogPosterior, best: SearchResult, uncertainty: Uncertainty, given: bool
) -> str | None:
    if uncertainty.above_saddle is not None:
        return (
            "The given values are a saddle, not a maximum: a search from them raises the objective "
            f"by {uncertainty.above_saddle:.3g}. Estimate with them as starting values."
        )
    if uncertainty.edge is not None:
        cause = f" Nearby: {search.last_obstacle}" if search.last_obstacle else ""
        return f"The optimiser did not converge. {uncertainty.edge}{cause}"
    if given and uncertainty.gain_left > NEAR_OPTIMUM:
        return (
            "The given values are not an optimum: one step from them would raise the objective "
            f"by about {uncertainty.gain_left:.3g}. Check that the data and options are the same."
        )
    if best.failure is not None:
        obstacle = f" Nearby: {search.last_obstacle}" if search.last_obstacle else ""
        return f"The optimiser did not converge: {best.failure}.{obstacle}"
    if not uncertainty.is_maximum:
        return "The optimiser did not converge to a maximum: the Hessian is not negative definite."
    return None


def _findings(
    names: pd.Index,
    optima: list[SearchResult],
    best: SearchResult,
    found: Uncertainty,
    failure: str | None,
) -> list[str]:
    findings = [] if failure is None else [failure]
    lost = np.isinf(found.standard_errors)
    findings += without_errors(list(names[found.at_bounds]), list(names[lost]), "data")
    lower = [optimum.value for optimum in optima if optimum.value < best.value - _SAME_OPTIMUM]
    if lower:
        findings.append(
            f"{len(lower)} of {len(optima)} starts ended below the best, the next at "
            f"{max(lower):.3f} against {best.value:.3f}. There may be a higher optimum still."
        )
    return findings
