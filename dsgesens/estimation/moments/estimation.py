"""Estimates a `MomentProblem`, and judges the point that the search ends at."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dsgesens.arguments import check_choice, check_count, check_seed, named_values, refuse_options
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.moments.fit import MomentFit
from dsgesens.estimation.moments.point import Functions, Point
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.estimation.moments.search import SEARCH_METHODS, DistanceSearch
from dsgesens.estimation.moments.verdict import jacobian_mismatch, judge
from dsgesens.report.progress import progress_line

_OPTIONS = ("method", "starts", "seed", "at", "max_iterations", "workers", "scheduler", "progress")


def estimate_problem(
    problem: MomentProblem,
    method: str | None = None,
    *,
    starts: int = 1,
    seed: int = 0,
    at: Mapping[str, float] | None = None,
    max_iterations: int = 1000,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **unknown: Any,
) -> MomentFit:
    refuse_options("a moment problem", unknown, _OPTIONS)
    method = SEARCH_METHODS[0] if method is None else method
    check_choice("method", method, SEARCH_METHODS)
    check_count("starts", starts, 1)
    check_seed(seed)
    check_count("max_iterations", max_iterations, 1)
    functions = Functions(problem, workers, scheduler, progress)
    if at is None:
        with progress_line(progress) as show:
            search = DistanceSearch(problem, functions, method, max_iterations, show)
            verdicts = search.from_many(starts, seed)
        obstacles = search.findings()
    else:
        verdicts, obstacles = [judge(Point.of(_at(problem, at), functions), given=True)], []
    lowest = min(verdict.objective for verdict in verdicts)
    equals = [verdict for verdict in verdicts if verdict.reaches(lowest)]
    best = min(equals, key=lambda verdict: verdict.failure is not None)

    notes = [*best.findings(), *jacobian_mismatch(best.point), *obstacles]
    if len(equals) < len(verdicts):
        notes.append(
            f"{len(verdicts) - len(equals)} of {len(verdicts)} starts ended above the best "
            f"distance, {lowest:.6g}. There may be a lower minimum still."
        )
    for note in notes:
        warn(note)
    names = problem.estimated
    options = {"method": method, "starts": starts, "seed": seed, "max_iterations": max_iterations}
    return MomentFit(
        method=method if at is None else "given",
        estimates=best.point.problem.parameters[names].rename("estimate"),
        standard_errors=pd.Series(best.standard_errors, names, name="sd"),
        objective=best.objective,
        overidentification=best.overidentification,
        converged=best.failure is None,
        at_bounds=best.at_bounds,
        warnings=[*problem._notes, *notes],
        _point=best.point,
        _options=options,
    )


def _at(problem: MomentProblem, at: Mapping[str, float]) -> MomentProblem:
    values = named_values("at", at)
    if missing := [name for name in problem.estimated if name not in values]:
        raise DsgesensError(f"at gives no value for {', '.join(missing)}.")
    return problem.with_parameters(values)
