"""Estimates a `PseudoTerminalProblem`, with standard errors from the clustered sandwich."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_count, check_seed, refuse_options
from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.contributions.sandwich import Spread, spread_at
from dsgesens.estimation.contributions.search import ContributionSearch, Summit
from dsgesens.estimation.fit import without_errors
from dsgesens.lifecycle.pseudo_terminal.fit import PseudoTerminalFit, PseudoTerminalFits
from dsgesens.lifecycle.pseudo_terminal.problem import METHODS, PseudoTerminalProblem, Setting
from dsgesens.numerics.differences import step_warning
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.parallel import check_workers
from dsgesens.report.progress import progress_line
from dsgesens.report.sentences import listed

_OPTIONS = ("method", "starts", "seed", "max_iterations", "workers", "scheduler", "progress")
_FEW_CLUSTERS = 30
_SAME_OPTIMUM, _AS_GOOD = 1e-3, 1.92  # in log-likelihood; the second is half of chi-squared's 95%


def estimate_problem(
    problem: PseudoTerminalProblem,
    method: str | None = None,
    *,
    starts: int = 1,
    seed: int = 0,
    max_iterations: int = 300,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **unknown: Any,
) -> PseudoTerminalFit | PseudoTerminalFits:
    refuse_options("a pseudo-terminal problem", unknown, _OPTIONS)
    options = {
        "starts": check_count("starts", starts, 1),
        "seed": check_seed(seed),
        "max_iterations": check_count("max_iterations", max_iterations, 1),
    }
    check_workers(workers, scheduler)
    # Both are tried at their start first, so that a slip in one does not wait for the other.
    settings = {each: problem._setting(each) for each in (METHODS if method is None else [method])}
    if len({len(setting.contributions) for setting in settings.values()}) > 1:
        raise DsgesensError(f"The two solutions gave different numbers of {problem._role}.")
    fits = []
    with one_blas_thread(), progress_line(progress) as show:
        for each, setting in settings.items():
            searches = partial(
                ContributionSearch,
                partial(setting.evaluator, workers, scheduler),
                problem._least_squares,
                setting.box,
                most_iterations=max_iterations,
                report=partial(_report, show, METHODS[each]),
            )
            free = setting.places(problem._free(each))
            climb = partial(_climb, searches, free, free[len(problem.estimated) :])
            others = islice(_other_summits(setting, climb, free, seed, 20 * starts), starts - 1)
            fits.append(_fit(problem, each, setting, [climb(setting.x), *others], options))
    result = PseudoTerminalFits(*fits) if method is None else fits[0]
    for note in result.warnings:
        warn(note)
    return result


def _report(show: Callable[[str], None], label: str, iteration: int, value: float) -> None:
    show(f"{label} estimator, iteration {iteration}")


def _climb(
    searches: Callable[..., ContributionSearch], free: list[int], nuisance: list[int], x: Vector
) -> Summit:
    """The rule is fitted first, so that a poor guess at it does not drag the rest far away."""
    return searches(free).run(searches(nuisance).approach(x) if nuisance else x)


def _fit(
    problem: PseudoTerminalProblem,
    method: str,
    setting: Setting,
    summits: list[Summit],
    options: dict[str, int],
) -> PseudoTerminalFit:
    names = pd.Index(problem._free(method))
    top = max(summit.value for summit in summits)
    equals = [summit for summit in summits if summit.value >= top - _SAME_OPTIMUM]
    best = min(equals, key=lambda summit: summit.failure is not None)
    found, spread = (
        best.expansion,
        spread_at(best, setting.box, setting.clusters, names.isin(problem.nuisance)),
    )

    failure = best.failure
    if failure is None and not spread.is_maximum:
        failure = "the Hessian is not negative definite, so this is no maximum"
    notes = [] if failure is None else [f"The search did not converge: {failure}."]
    if failure and best.obstacle:
        notes.append(f"It met this on its way: {' '.join(str(best.obstacle).split())}")
    doubts = {n: c.doubt for n, c in zip(names, found.columns, strict=True) if c.doubt}
    notes += [*step_doubts(problem, doubts), *_findings(spread, names)]
    if len(equals) < options["starts"]:
        notes.append(
            f"Only {len(equals)} of {options['starts']} starts reached the best fit. There may be "
            "a better one still."
        )
    notes += _rival(best, summits, spread.standard_errors, problem.estimated)
    estimates = pd.Series(found.x[found.places], names, name="estimate")
    values = found.contributions
    return PseudoTerminalFit(
        method=method,
        estimates=estimates,
        standard_errors=pd.Series(spread.standard_errors, names, name="sd"),
        objective=float(values @ values if problem._least_squares else values.sum()),
        converged=failure is None,
        at_bounds=list(names[spread.at_bounds]),
        warnings=notes,
        problem=problem.with_parameters(estimates),
        _expansion=found,
        _influence=spread.influence,
        _redundant=list(names[spread.redundant]),
        _options=options,
    )


def _findings(spread: Spread, names: pd.Index) -> list[str]:
    findings = without_errors(
        list(names[spread.at_bounds]), list(names[spread.unidentified]), "data"
    )
    if spread.irregular.any():
        findings.append(
            f"The standard errors may mislead for {listed(list(names[spread.irregular]))}: the "
            "Hessian is far from the information, as when the model is wrong or the data say "
            "little. Try more `starts`."
        )
    if len(spread.influence) < _FEW_CLUSTERS:
        findings.append(
            f"With only {len(spread.influence)} independent units, the standard errors are likely "
            "to be too small."
        )
    return findings


def _rival(best: Summit, summits: list[Summit], errors: Vector, names: list[str]) -> list[str]:
    """Another optimum, which a likelihood-ratio test would not reject."""
    places = best.expansion.places[: len(names)]
    for other in sorted(summits, key=lambda summit: -summit.value):
        there = other.expansion.x[places]
        apart = np.abs(there - best.expansion.x[places]) > errors[: len(names)]
        if other.failure is None and best.value - other.value < _AS_GOOD and apart.any():
            values = ", ".join(f"{n} = {v:.4g}" for n, v in zip(names, there, strict=True))
            return [
                f"Another optimum fits about as well, at {values}. The standard errors describe "
                "only the one that is shown."
            ]
    return []


def step_doubts(problem: PseudoTerminalProblem, doubts: dict[str, str]) -> list[str]:
    return step_warning(f"the {problem._role}", doubts, has_step=False)


def _other_summits(
    setting: Setting, climb: Callable[[Vector], Summit], places: list[int], seed: int, tries: int
) -> Iterator[Summit]:
    """From within the start's own size of it. Where the model fails, another start is drawn."""
    random, first = np.random.default_rng(seed), setting.x[places]
    reach = np.where(first != 0, np.abs(first), 1.0)
    low = np.maximum(first - reach, setting.box.lower[places])
    high = np.minimum(first + reach, setting.box.upper[places])
    for _ in range(tries):
        x = setting.x.copy()
        x[places] = random.uniform(low, high)
        try:
            yield climb(x)
        except DsgesensError:
            continue
