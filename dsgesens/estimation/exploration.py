"""The global search of a likelihood: scouts from many starts, and full searches from a few.

A scout is a search with a cheap preconditioner. It ends as soon as it is plain where it leads, and
only one that leads to a new point within reach of the best is finished by a full search. Every
rule counts evaluations, so the result depends on neither time nor workers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import SAME_OPTIMUM, Show, limited
from dsgesens.estimation.optima import EndPoint, EndPoints
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.numerics.optimiser import BudgetSpent

# The search ends when so many starts have reached the best optimum: all, or of at least so many.
_AGREEING, _LEAST_STARTS, _MOST_STARTS = 6, 12, 40
# Budgets, in local searches: if a second start has confirmed the first one's optimum and none has
# beaten it; otherwise; and for one scout.
_CONFIRMED, _CONTESTED, _FOR_SCOUT = 9, 30, 3
_WITHIN_REACH = 8  # log points below the best, where a mode can still have mass
_BASIN = 2  # a squared distance from an optimum, in standard deviations
_SETTLED = 1e-3  # twice the gain that a scout's next step promises
_WINDOW = 10  # iterations, over which a scout's pace is taken
_REDRAWN = 0.35  # the share of the best optimum's values that a mixed start draws again
_OVERHEAD = 0.15  # the share of an information matrix's cost that no short sample saves


def explore(
    objective: SmoothObjective, found: EndPoints, known: Sequence[Mapping[str, float]], show: Show
) -> None:
    """Search from the `known` starts and from seeded ones, and add their ends to those `found`."""
    with np.errstate(all="ignore"):  # far starts overflow
        search = _Exploration(objective, found, show)
        for start in known:
            search.scout(np.array([start[name] for name in objective.parameters.estimated]))
        if not objective.is_slow:
            search.from_draws()


class _Exploration:
    def __init__(self, objective: SmoothObjective, found: EndPoints, show: Show) -> None:
        self._objective, self._found, self._show = objective, found, show
        self._posterior, self._short = objective.for_scouts(), objective.short_sample()
        self._budget, self._first = self._posterior.budget, found.ends[0]
        # A first search may have started at its optimum, or crawled along a ridge.
        size = len(objective.parameters.estimated)
        self._local = np.clip(self._first.optimum.evaluations, 40 + 3 * size, 100 + 10 * size)
        self._count = 1

    def from_draws(self) -> None:
        """Where the starts disagree, every other one keeps most of the best optimum's values.

        Many optima differ in a few parameters each, and a fresh start gets few of those sets right.
        """
        own, seed = self._posterior.surface.values, self._objective.search.seed
        draws, random = self._posterior.draws(own, seed), np.random.default_rng([seed, 1])
        reached: list[EndPoint | None] = [self._first]  # by the independent starts
        for number in range(_MOST_STARTS):
            best = self._found.highest()
            hits = sum(end is best for end in reached) if best else 0
            is_confirmed = best is self._first and hits > 1
            searches = _CONFIRMED if is_confirmed else _CONTESTED
            if self._budget.used >= self._local * searches:
                return
            if hits >= _AGREEING and (hits == len(reached) or len(reached) >= _LEAST_STARTS):
                return
            if best is None and number >= _LEAST_STARTS:
                return
            if best and not is_confirmed and len(reached) > _AGREEING and number % 2:
                places = random.permutation(len(own))[: max(round(_REDRAWN * len(own)), 1)]
                mixed = best.x.copy()
                mixed[places] = next(self._posterior.draws(own, random))[places]
                self.scout(mixed, best.x)
            else:
                reached.append(self.scout(next(draws), own))

    def scout(self, start: Vector, fallback: Vector | None = None) -> EndPoint | None:
        """Where it leads, unless it is dropped. Without a solution it moves towards `fallback`."""
        posterior, objective, budget = self._posterior, self._objective, self._budget
        best, self._count = self._found.highest(), self._count + 1
        watch = _Watch([end for end in self._found.ends if end.kind == "optimum"], best)

        def report(iteration: int, value: float) -> None:
            self._show(f"start {self._count}, iteration {iteration}: {value:.4f}")

        budget.limit(budget.used + self._local * _FOR_SCOUT)
        try:
            x = start if fallback is None else posterior.pulled(start, fallback)
            is_inside = ((posterior.box.lower <= x) & (x <= posterior.box.upper)).all()
            if not (is_inside and np.isfinite(posterior.objective(x)[0])):
                return None
            most = objective.search.max_iterations or objective.most_iterations
            ended = posterior.maximise(x, most, report, self._information, watch)
        except BudgetSpent:
            return None
        finally:
            budget.limit(None)
        if watch.basin is not None:
            watch.basin.starts += 1
            return watch.basin
        reach = _WITHIN_REACH if watch.is_settled else 0
        if best is not None and ended.value < best.value - reach:
            return None
        return self._finished(ended.x)

    def _finished(self, x: Vector) -> EndPoint | None:
        objective, first = self._objective, self._first.optimum
        most = max(first.evaluations, self._local * 2 * _FOR_SCOUT)
        start = dict(zip(objective.parameters.estimated, x.tolist(), strict=True))
        with suppress(DsgesensError):
            optimum = limited(objective, int(most)).at(start).maximise()
            self._budget.spend(optimum.evaluations)
            there = replace(optimum.objective, search=objective.search)
            return self._found.add(replace(optimum, objective=there))
        return None

    def _information(self, x: Vector) -> Matrix:
        if self._short is None:
            return self._posterior.information(x)
        surface, share = self._short
        self._budget.spend(len(x) * (share + _OVERHEAD))
        return self._posterior.guide(lambda x: surface.information(x, False) / share, x)


@dataclass
class _Watch:
    """Ends a scout that is in the basin of a known optimum, has settled, or is hopeless."""

    optima: Sequence[EndPoint]
    best: EndPoint | None
    basin: EndPoint | None = None
    is_settled: bool = False
    values: list[float] = field(default_factory=list)

    def __call__(self, x: Vector, value: float, promised: float) -> bool:
        self.values.append(value)
        for end in self.optima:
            is_below = end.value - _BASIN < value < end.value + SAME_OPTIMUM
            if is_below and (x - end.x) @ end.curvature @ (x - end.x) < _BASIN:
                self.basin = end
                return True
        self.is_settled = promised < _SETTLED
        if self.is_settled or self.best is None or len(self.values) <= _WINDOW:
            return self.is_settled
        hope = 3 * (value - self.values[-1 - _WINDOW] + promised)
        return value + hope < self.best.value - _WITHIN_REACH
