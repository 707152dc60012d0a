"""From an objective to its estimates: the starts, the best of their optima, and re-estimation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import named_values
from dsgesens.errors import DataError, DsgesensError, SolutionError
from dsgesens.estimation.exploration import explore
from dsgesens.estimation.fit_pages import OtherOptimum, other_optima_warnings
from dsgesens.estimation.objective import (
    SAME_OPTIMUM,
    Assessment,
    Objective,
    Optimum,
    Sandwiched,
    Show,
    limited,
    silent,
)
from dsgesens.estimation.optima import EndPoint, EndPoints, other_ends
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.parallel import Outcome, run_tasks
from dsgesens.report.progress import progress_line
from dsgesens.storage import without_nonfinite

_AS_GOOD = 1.92  # a fall that a likelihood-ratio test does not reject at 5%
_POLISHED = 0.1  # what a search may gain on values that another optimiser has left


@dataclass(frozen=True)
class KnownStarts:
    """What a model has to start from, beside the objective's values."""

    saved: Sequence[Mapping[str, float]] = ()
    # The file's start, if the objective is elsewhere; empty if it is not to be tried.
    own: Mapping[str, float] | None = None
    is_chosen: bool = False  # the objective's values are the author's mode, whose optimum is kept
    # Given the reason that those values fail: the objective at others and a note, or that error.
    nearby: Callable[[SolutionError], tuple[Objective, str]] | None = None
    # Takes a search that has stalled where the model fails on to the best point of that edge.
    along_edge: Callable[[Optimum], Optimum] = lambda stalled: stalled


@dataclass(frozen=True)
class SearchOutcome:
    """The optimum that was chosen, and where else the searches ended."""

    best: Optimum
    assessment: Assessment
    optima: Sequence[Optimum] = ()  # from each of the local searches that were asked for
    failed: Sequence[str] = ()  # a note on each of those that raised an error
    others: Sequence[EndPoint] = ()  # the end points of a likelihood that are worth naming
    lower: Sequence[OtherOptimum] = ()  # in their place, if the highest search was simply taken

    def warnings(self) -> list[str]:
        best, assessment = self.best, self.assessment
        notes = [*self.failed, *filter(None, [assessment.failure]), *assessment.warnings]
        if best.objective.search.starts is not None:
            notes += _rivals(best, self.optima, assessment)
        errors = without_nonfinite(
            dict(zip(best.estimates, assessment.standard_errors, strict=True))
        )
        others = [end.results(best.value) for end in self.others]
        return notes + other_optima_warnings(
            {"estimates": best.estimates, "standard_errors": errors, "other_optima": others}
        )

    def other_optima(self) -> list[OtherOptimum]:
        """Best first."""
        others = (end.results(self.best.value) for end in self.others)
        return [each for each in (*others, *self.lower) if each["kind"] != "unconverged"]


def search_from_starts(objective: Objective, known: KnownStarts | None) -> SearchOutcome:
    """Maximise a prepared objective from each of its starts, or assess its given values.

    A model has `known` starts, and is then searched for a higher optimum even with given values.
    """
    if objective.search.given:
        return _as_given(objective, known)
    if isinstance(objective, SmoothObjective) and not isinstance(objective, Sandwiched):
        return _best_proper(objective, known or KnownStarts())
    return _best_of_starts(objective)


def distinct_optima(objective: SmoothObjective) -> list[Optimum]:
    """The proper optima that the global search finds from a prepared objective, best first."""
    objective = replace(objective, search=replace(objective.search, starts=None))
    with one_blas_thread():
        ends = _end_points(objective, KnownStarts(), _from_starts(objective)[0])
        return [end.optimum for end in ends.ranked() if end.is_proper]


def _best_of_starts(objective: Objective) -> SearchOutcome:
    optima, failed = _from_starts(objective)
    top = max(optima, key=lambda optimum: optimum.value)
    equals = [optimum for optimum in optima if optimum.value >= top.value - top.tolerance]
    best = min(equals, key=lambda optimum: optimum.failure is not None)
    assessment = best.objective.assess(best)
    lower = other_ends(best, optima, assessment.standard_errors)
    return SearchOutcome(best, assessment, optima, failed, lower=lower)


def _rivals(best: Optimum, optima: Sequence[Optimum], assessment: Assessment) -> list[str]:
    """Warnings about the searches from the other starts."""
    lower = [each for each in optima if each.value < best.value - best.tolerance]
    notes = []
    if lower:
        notes.append(
            f"{len(lower)} of {len(optima)} starts ended below the best fit. There may be a better "
            "one still."
        )
    if not isinstance(best.objective, SmoothObjective):  # a distance has no likelihood ratio
        return notes
    own = pd.Series(best.estimates).drop(list(best.objective.parameters.nuisance))
    errors = pd.Series(assessment.standard_errors, list(best.estimates))[own.index]
    for other in sorted(optima, key=lambda each: -each.value):
        there = pd.Series(other.estimates)[own.index]
        is_apart = ((there - own).abs() > errors).any()
        if other.failure is None and abs(best.value - other.value) < _AS_GOOD and is_apart:
            values = ", ".join(f"{name} = {value:.4g}" for name, value in there.items())
            return [
                *notes,
                f"Another optimum fits about as well, at {values}. The standard errors describe "
                "only the one that is shown.",
            ]
    return notes


def _best_proper(objective: SmoothObjective, known: KnownStarts) -> SearchOutcome:
    optima, failed = _from_starts(objective)
    ends = _end_points(objective, known, optima)
    for stalled in ends.stalled():
        further = known.along_edge(stalled.optimum)
        optima = [further if each is stalled.optimum else each for each in optima]
        ends.move(stalled, further)
    chosen = ends.ends[0] if known.is_chosen else ends.best()
    return SearchOutcome(
        chosen.optimum, chosen.assessment, optima, failed, ends.worth_naming(chosen)
    )


def _as_given(objective: Objective, known: KnownStarts | None) -> SearchOutcome:
    """The first search only polishes the values, unless it gains more than their rounding costs."""
    given = objective.as_given()
    assessment = given.objective.assess(given)
    if known is None or objective.search.starts == 1:
        return SearchOutcome(given, assessment)
    assert isinstance(objective, SmoothObjective)
    ends = _end_points(objective, known, _from_starts(objective)[0])
    first = ends.ends[0]
    if assessment.failure is None and first.value > given.value + _POLISHED:
        return SearchOutcome(given, assessment, others=ends.worth_naming(EndPoint(given)))
    # What is above the given values, but not above their own optimum, is no better than they are.
    others = [
        end
        for end in ends.worth_naming(first)
        if not given.value < end.value <= first.value + SAME_OPTIMUM
    ]
    return SearchOutcome(given, assessment, others=others)


def _end_points(
    objective: SmoothObjective, known: KnownStarts, optima: Sequence[Optimum]
) -> EndPoints:
    """Those of the local searches' `optima`, and by default those of the global search."""
    ends = EndPoints()
    for number, optimum in enumerate(optima):
        ends.add(optimum, number == 0 and known.own is None)
    if objective.search.starts is None:
        with progress_line(objective.running.progress) as show:
            if known.own and not objective.is_slow:
                with suppress(DsgesensError):
                    objective.at(known.own).check_start()
                    ends.add(objective.at(known.own).maximise({}, show), True)
            explore(objective, ends, known.saved, show)
    return ends


def given_values(at: Mapping[str, float], estimated: Sequence[str]) -> dict[str, float]:
    values = named_values("at", at)
    if missing := [name for name in estimated if name not in values]:
        raise DataError(f"at gives no value for {', '.join(missing)}.")
    return values


@dataclass
class _FromStart:
    objective: Objective
    count: int
    show: Show

    def __call__(self, numbered: tuple[int, dict[str, float]]) -> Optimum:
        number, start = numbered
        objective = self.objective.at(start) if start else self.objective
        of = f" of {self.count}" if objective.search.starts else ""
        return objective.maximise(None, lambda text: self.show(f"start {number}{of}, {text}"))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"show": silent}  # a worker has no terminal


def _from_starts(objective: Objective) -> tuple[list[Optimum], list[str]]:
    """The optimum from each start, and a note on each search that failed."""
    starts = [{}, *islice(objective.other_starts(), (objective.search.starts or 1) - 1)]
    workers, scheduler, progress = objective.running
    with progress_line(progress) as show:
        if objective.parallel_starts:
            outcomes = run_tasks(
                _FromStart(objective.for_tasks(), len(starts), show),
                enumerate(starts, 1),
                workers=workers,
                scheduler=scheduler,
                show=lambda text: show(f"starts: {text}"),
            )
        else:
            search = _FromStart(objective, len(starts), show)
            outcomes = [Outcome(search((1, {})))]
            outcomes += [_caught(search, numbered) for numbered in enumerate(starts[1:], 2)]
    optima = [outcome.value for outcome in outcomes if outcome.failure is None]
    return optima or [outcomes[0].result()], [  # the second raises the first failure
        f"Start {number} of {len(starts)} failed. {outcome.failure}"
        for number, outcome in enumerate(outcomes, 1)
        if outcome.failure is not None
    ]


def _caught(search: _FromStart, numbered: tuple[int, dict[str, float]]) -> Outcome:
    """Not as a task, whose own tasks would get no workers."""
    try:
        return Outcome(search(numbered))
    except DsgesensError as error:
        return Outcome(failure=" ".join(str(error).split()))


def reestimate(
    objective: Objective, calibration: Mapping[str, float], start: Mapping[str, float]
) -> Optimum:
    """Maximise the objective again under another calibration.

    The search begins at `start`, kept clear of the bounds, and if that fails at the objective's own
    values. The two tries share one budget, and the result has the evaluations of both.
    """
    parameters, inside = objective.parameters, {}
    most = objective.search.max_evaluations or 2000 + 50 * len(parameters.estimated)
    shifted = limited(objective.at(calibration), most)
    for name, value in start.items():
        own, (low, high) = parameters.values[name], parameters.bounds.get(name, (-np.inf, np.inf))
        inside[name] = own + min(max(value - own, 0.9 * (low - own)), 0.9 * (high - own))
    if all(value == parameters.values[name] for name, value in inside.items()):
        return shifted.maximise({})
    try:
        first = shifted.maximise(inside)
    except DsgesensError:
        return shifted.maximise({})
    if first.failure is None or first.is_spent or first.evaluations >= most:
        return first
    try:
        second = limited(shifted, most - first.evaluations).maximise({})
    except DsgesensError:
        return first
    second = replace(second, objective=limited(second.objective, most))
    total = first.evaluations + second.evaluations
    return replace(first if second.failure else second, evaluations=total)
