"""Where searches ended: which ends are one optimum, and which of them may win."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.estimation.fit_pages import OtherOptimum
from dsgesens.estimation.objective import SAME_OPTIMUM, Assessment, Optimum
from dsgesens.estimation.posterior import LogPosterior
from dsgesens.estimation.smooth import SmoothObjective, SmoothOptimum
from dsgesens.estimation.uncertainty import edge_reached
from dsgesens.numerics.optimiser import regularised


@dataclass(eq=False)
class EndPoint:
    optimum: Optimum
    starts: int = 1  # how many ended here
    from_own_start: bool = False

    @property
    def value(self) -> float:
        return self.optimum.value

    @cached_property
    def x(self) -> Vector:
        return np.array(list(self.optimum.estimates.values()))

    @cached_property
    def kind(self) -> str:
        """One of "optimum", "edge", "unbounded prior" or "unconverged"."""
        posterior, optimum = self._posterior, self.optimum
        if posterior.unbounded_priors(self.x) != posterior.unbounded_priors():
            return "unbounded prior"
        if optimum.failure is not None:
            return "edge" if optimum.edge else "unconverged"
        return "edge" if edge_reached(posterior, self.x, self._information) else "optimum"

    @cached_property
    def assessment(self) -> Assessment:
        return self.optimum.objective.assess(self.optimum)

    @property
    def is_proper(self) -> bool:
        """This takes a Hessian, so it is asked only of one that would otherwise count."""
        return self.kind == "optimum" and self.assessment.failure is None

    @cached_property
    def curvature(self) -> Matrix:
        """As expected. Along a flat direction, a standard deviation is the parameters' range."""
        return regularised(self._information, self._posterior.box.ranges(self.x))

    def is_at(self, other: EndPoint) -> bool:
        """Points on one flat ridge are one optimum, and mirror images are two."""
        if abs(self.value - other.value) > SAME_OPTIMUM:
            return False
        apart = np.abs(self.x - other.x)
        if (apart <= 2 * self._deviations).all():
            return True
        return bool((apart <= 2 * np.maximum(self._deviations, other._deviations)).all())

    def results(self, fitted: float, kind: str | None = None) -> OtherOptimum:
        """Beside a fit with this value. A higher optimum has to be a proper one."""
        if kind is None:
            is_higher = self.kind == "optimum" and self.value > fitted + SAME_OPTIMUM
            kind = "unconverged" if is_higher and not self.is_proper else self.kind
        return {
            "value": self.value,
            "gap": self.value - fitted,
            "estimates": self.optimum.estimates,
            "kind": kind,
            "starts": self.starts,
            "from_own_start": self.from_own_start,
        }

    @cached_property
    def _posterior(self) -> LogPosterior:
        if isinstance(self.optimum, SmoothOptimum):
            return self.optimum.posterior
        assert isinstance(self.optimum.objective, SmoothObjective)
        return self.optimum.objective.posterior()

    @cached_property
    def _information(self) -> Matrix:
        return self._posterior.information(self.x)

    @cached_property
    def _deviations(self) -> Vector:
        scales = np.sqrt(np.diag(self.curvature))
        inverse = np.linalg.inv(self.curvature / scales / scales[:, None])
        return np.sqrt(np.abs(np.diag(inverse))) / scales


@dataclass
class EndPoints:
    """In the order in which they were first reached."""

    ends: list[EndPoint] = field(default_factory=list)

    def add(self, optimum: Optimum, from_own_start: bool = False) -> EndPoint:
        new = EndPoint(optimum, 1, from_own_start)
        for place, end in enumerate(self.ends):
            if end.is_at(new):
                improves = end.optimum.failure is not None and optimum.failure is None
                self.ends[place] = kept = new if improves else end
                kept.starts = end.starts + 1
                kept.from_own_start = end.from_own_start or from_own_start
                return kept
        self.ends.append(new)
        return new

    def stalled(self) -> list[EndPoint]:
        """Those to take further: a search stops where it meets an edge, often far below its top.

        They are the first search's and the highest. One that is stuck elsewhere counts only if
        there is no optimum.
        """
        kinds = ("edge",) if self.highest() else ("edge", "unconverged")
        found = [end for end in self.ranked() if end.kind in kinds]
        return [end for end in found if end in (self.ends[0], found[0])]

    def move(self, end: EndPoint, optimum: Optimum) -> None:
        """Takes an end point on to an `optimum`, which may be that of another."""
        if optimum is end.optimum or end not in self.ends:
            return
        self.ends[self.ends.index(end)] = new = replace(end, optimum=optimum)
        same = [each for each in self.ends if each is new or each.is_at(new)]
        same[0].starts = sum(each.starts for each in same)
        same[0].from_own_start = any(each.from_own_start for each in same)
        self.ends = [each for each in self.ends if each not in same[1:]]

    def ranked(self) -> list[EndPoint]:
        """Highest first. Of those that tie, the one that was reached first leads."""
        left, found = list(self.ends), []
        while left:
            top = max(end.value for end in left)
            found.append(next(end for end in left if end.value >= top - SAME_OPTIMUM))
            left.remove(found[-1])
        return found

    def highest(self) -> EndPoint | None:
        """Of the optima, before any Hessian has been taken."""
        return next((end for end in self.ranked() if end.kind == "optimum"), None)

    def best(self) -> EndPoint:
        """The highest proper optimum. Without one, the highest of the first search's kind."""
        first, ranked = self.ends[0], self.ranked()
        if len(ranked) == 1:
            return first
        for end in ranked:
            if end.is_proper:
                return end
        if first.kind == "unbounded prior":  # where the height means nothing
            return first
        return next(end for end in ranked if end.kind == first.kind)

    def worth_naming(self, chosen: EndPoint) -> list[EndPoint]:
        """The other optima, the end of the own start, and the highest of each improper kind.

        Searches stop anywhere along an edge, so that all but one of its points say nothing new.
        """
        found, kinds = [], {chosen.kind} if len(self.ends) > 1 else set()
        for end in self.ranked():
            if end is chosen:
                continue
            is_higher = end.value > chosen.value + SAME_OPTIMUM
            if end.kind == "optimum":
                is_named = not is_higher or end.is_proper
            else:
                is_named = is_higher and end.kind not in kinds
                kinds.add(end.kind)
            if is_named or end.from_own_start:
                found.append(end)
        return found


def other_ends(best: Optimum, optima: Sequence[Optimum], errors: Vector) -> list[OtherOptimum]:
    """The distinct optima beside `best`, for an objective whose curvature is known only there.

    Two are one if they are equally high and within two standard errors of each other.
    """
    ends = [EndPoint(best)]
    for optimum in sorted(optima, key=lambda each: -each.value):
        if optimum.failure is None:
            new = EndPoint(optimum, starts=0)
            for end in (*ends, new):
                is_apart = np.abs(end.x - new.x) > 2 * errors + 1e-3 * np.abs(new.x)
                if end.value - new.value <= best.tolerance and not is_apart.any():
                    break
            if end is new:
                ends.append(new)
            end.starts += 1
            end.from_own_start |= optimum is optima[0]
    return [end.results(best.value, "optimum") for end in ends[1:]]
