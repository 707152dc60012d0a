"""The search for the maximum of a user's likelihood, each of whose evaluations solves a model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import SolutionError
from dsgesens.estimation.likelihoods.surface import DifferencedSurface
from dsgesens.estimation.posterior import LogPosterior
from dsgesens.numerics.optimiser import BudgetSpent, Report, SearchResult, maximise

_STALLED = 1e-2  # a squared distance that is still a maximum if no step helps, as at a kink
_CENTRAL_ITERATIONS = 10


def ascend(posterior: LogPosterior, x: Vector, most: int, report: Report) -> SearchResult:
    """Climb by forward differences, which are cheap, and then judge the end by central ones.

    If those find it short of the maximum, the search goes on with them. The `posterior` keeps them.
    """
    surface = posterior.surface
    assert isinstance(surface, DifferencedSurface)
    found = SearchResult(x, posterior.objective(x)[0], 0, None)
    try:
        found = Ascent(posterior, surface.sought).run(x, most, report)
        if found.is_spent:
            return found
        x, exhausted = found.x, found.iterations == most
        posterior.use(surface := surface.centred(x))
        ascent = Ascent(posterior, surface.sought + surface.noise(x) / 4)
        is_near = ascent.fresh_distance(x) < surface.accepted + surface.noise(x)
        found = ascent.run(x, 0 if exhausted or is_near else _CENTRAL_ITERATIONS, report)
        if found.is_spent:
            return found
        distance = ascent.distance(found.x)
    except BudgetSpent as spent:
        return replace(found, failure=str(spent), is_spent=True)
    if distance < (surface.accepted if exhausted else _STALLED) + surface.noise(found.x):
        return replace(found, failure=None)
    stopped = f"it stopped at {most} iterations" if exhausted else "it stalled"
    short = f"about {np.sqrt(distance):.2g} standard errors short of an optimum"
    return replace(found, failure=f"{stopped}, {short}")


class Ascent:
    """BFGS from the information matrix, until the `distance` is as small as is `sought`."""

    def __init__(self, posterior: LogPosterior, sought: float) -> None:
        assert isinstance(posterior.surface, DifferencedSurface)
        self.posterior, self.surface, self.sought = posterior, posterior.surface, sought
        self.highest = -np.inf

    def run(self, x: Vector, most: int, report: Report = lambda *_: None) -> SearchResult:
        box, prior = self.posterior.box, self.posterior.prior_curvature
        self.fresh_distance(x)
        return maximise(self._objective, self.information, x, box, most, report, prior)

    def information(self, x: Vector) -> Matrix:
        self._curvature = self.posterior.information(x)
        return self._curvature

    def distance(self, x: Vector) -> float:
        """By the last `information`, as a new one can cost more than the evaluations do."""
        gradient = self.posterior.objective(x)[1]
        return self.surface.distance(x, gradient, self._curvature, self.posterior.box)

    def fresh_distance(self, x: Vector) -> float:
        """By the information at x. It raises the reason if a difference there has no value."""
        self.posterior.likelihood(x)
        self.information(x)
        return self.distance(x)

    def _objective(self, x: Vector) -> tuple[float, Vector]:
        """A gradient takes many evaluations, so a trial that falls gets none."""
        try:
            value = self.surface.value(x) + self.posterior.log_prior(x)
        except SolutionError:
            return self.posterior.objective(x)  # which notes the obstacle
        if value < self.highest - 1e-8:
            return value, np.zeros(len(x))
        value, gradient = self.posterior.objective(x)
        self.highest = max(self.highest, value)
        # The optimiser would go on to a precision that differences cannot give.
        is_near = value > -np.inf and self.distance(x) <= self.sought
        if is_near and self.fresh_distance(x) <= self.sought:
            return value, np.zeros(len(x))
        return value, gradient
