"""The best point of a likelihood that rises up to the edge of the region in which it exists.

An ordinary search stops wherever it first meets that edge.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.dsge.information import KalmanSurface
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.solver.policy import Linearised, dense_jacobian
from dsgesens.errors import DeterminacyError, SolutionError
from dsgesens.estimation.objective import Optimum, limited
from dsgesens.estimation.posterior import LogPosterior
from dsgesens.numerics.optimiser import BudgetSpent, SearchResult, regularised
from dsgesens.numerics.threads import one_blas_thread

_NEAR = 1e-3  # a margin within which a point is on the edge of determinacy
_WEIGHTS = (1.0, 1e-2, 1e-4)  # of the barrier. The last is what the result loses, in log points.
_ITERATIONS = 1000


def margin(surface: KalmanSurface, x: Vector) -> float:
    """How far the inverse of the smallest unstable root is from 1. At 0, determinacy is lost."""
    point = surface.solve(x)
    structure, units = point.program.structure, point.units
    jacobian = dense_jacobian(structure, point.values[structure.nodes] * units.entries)
    feedback = Linearised.at(structure, jacobian, point.policy / units.policy).feedback
    inverse_roots = np.linalg.eigvals(feedback[structure.forward])
    return float(1 - 2e-6 - np.abs(inverse_roots).max(initial=0.0))  # the solver asks for 1e-6


def margin_slopes(surface: KalmanSurface, x: Vector, wanted: Mask) -> Vector:
    """By differences, each to a side that has a solution. Those that are not `wanted` are 0."""
    here, slopes = margin(surface, x), np.zeros(len(x))
    for i in np.flatnonzero(wanted):
        for step in np.array([1e-7, -1e-7]) * (abs(x[i]) or 1.0):
            with suppress(SolutionError):
                change = margin(surface, x + step * (np.arange(len(x)) == i)) - here
                slopes[i] = change / step if abs(change) > 1e-13 else 0.0
                break
    return slopes


def is_on_edge_of_determinacy(objective: DsgeLikelihood) -> bool:
    surface = objective.surface([])
    return margin(surface, surface.values) < _NEAR


class _WithBarrier:
    """The surface plus `weight` times the log of the margin."""

    def __init__(self, surface: KalmanSurface, x: Vector, posterior: LogPosterior) -> None:
        self._surface, self._budget, self.weight = surface, posterior.budget, _WEIGHTS[0]
        self.names, self.values, self.notes = surface.names, surface.values, surface.notes
        self.by_period = surface.by_period
        self.normal = margin_slopes(surface, x, np.ones(len(x), bool))

    def _margin(self, x: Vector) -> float:
        if not (found := margin(self._surface, x)) > 0:
            raise DeterminacyError("The model is on the edge of determinacy.")
        return found

    def _slopes(self, x: Vector) -> Vector:
        """Of the log of the margin. Most parameters move no unstable root, and are left out."""
        self._budget.spend(np.count_nonzero(self.normal) / 5)
        return margin_slopes(self._surface, x, self.normal != 0) / self._margin(x)

    def value(self, x: Vector) -> float:
        return self.weight * math.log(self._margin(x)) + self._surface.value(x)

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        barrier = self.weight * math.log(self._margin(x))
        value, gradient = self._surface.value_and_gradient(x)
        return value + barrier, gradient + self.weight * self._slopes(x)

    def information(self, x: Vector, exact_zeros: bool = True) -> Matrix:
        slopes = self._slopes(x)
        return self._surface.information(x, exact_zeros) + self.weight * np.outer(slopes, slopes)


def along_edge(objective: DsgeLikelihood, start: Vector | None = None) -> Optimum:
    """From its own values, or from a `start` of the estimates. `failure` is None if it converged.

    On the edge of determinacy it follows the edge. On any other, the estimates that press on the
    edge stay where they are.
    """
    names, posterior = objective.parameters.estimated, objective.posterior()
    surface, box = objective.criterion(names), posterior.box
    x = posterior.solvable_start(surface.values if start is None else start)
    posterior.budget.limit(objective.search.max_evaluations)
    with one_blas_thread():
        try:
            follows = start is not None or margin(surface, x) < _NEAR
            found = _by_barrier(posterior, surface, x) if follows else _by_holding(posterior, x)
        except BudgetSpent as spent:
            found = SearchResult(x, math.nan, 0, str(spent), is_spent=True)
    there = objective.at(dict(zip(names, found.x.tolist(), strict=True)))
    failure = found.failure and f"The optimiser did not converge: {found.failure}."
    at_bounds = list(compress(names, box.touches(found.x)))
    optimum = Optimum(there, there.value(), at_bounds, failure)
    return replace(optimum, evaluations=posterior.budget.count, is_spent=found.is_spent)


def continued(stalled: Optimum) -> Optimum:
    """The best point of the edge that a fit's search has met, or an optimum that it leads to."""
    objective = stalled.objective
    assert isinstance(objective, DsgeLikelihood)
    if objective.search.max_iterations is not None and stalled.edge is None:
        return stalled
    size = len(objective.parameters.estimated)
    found = along_edge(limited(objective, 50 + 5 * size if objective.is_slow else 500 + 30 * size))
    if not found.value > stalled.value:
        return stalled
    last = found.objective.maximise()  # it says whether that point is still on an edge
    if last.is_spent:
        last = replace(last, failure=stalled.failure, edge=stalled.edge, is_spent=False)
    return replace(last, objective=replace(last.objective, search=objective.search))


def inside_of(objective: DsgeLikelihood) -> Vector:
    """Its estimates, moved up to a standard error away from the edge of determinacy."""
    posterior, surface = objective.posterior(), objective.surface(objective.parameters.estimated)
    x = surface.values
    return _inwards(posterior, surface, x, margin_slopes(surface, x, np.ones(len(x), bool)))


def _inwards(posterior: LogPosterior, surface: KalmanSurface, x: Vector, normal: Vector) -> Vector:
    box = posterior.box
    direction = np.linalg.solve(regularised(posterior.information(x), box.ranges(x)), normal)
    for length in (1.0, 0.3, 0.1, 0.01) if normal.any() else ():
        step = np.clip(length * direction / math.sqrt(normal @ direction), *box.reach(x))
        with suppress(SolutionError):
            if margin(surface, trial := box.move(x, step)) > margin(surface, x):
                return trial
    return x


def _by_barrier(posterior: LogPosterior, surface: KalmanSurface, x: Vector) -> SearchResult:
    barrier = _WithBarrier(surface, x, posterior)
    if margin(surface, x) < _NEAR:
        x = _inwards(posterior, surface, x, barrier.normal)
    for barrier.weight in _WEIGHTS:
        inner = replace(posterior, surface=barrier, _last=None, _last_information=None)
        x = (found := inner.maximise(x, _ITERATIONS)).x
        if found.is_spent:
            break
    return found


def _by_holding(posterior: LogPosterior, x: Vector) -> SearchResult:
    """An estimate that cannot move the way of its slope gets a bound there."""
    found = SearchResult(x, posterior.objective(x)[0], 0, "no step improves on the point")
    for _ in x:
        box, slopes = posterior.box, posterior.objective(found.x)[1]
        blocked = blocked_estimates(posterior, found.x)
        if not blocked.any():
            break
        lower = np.where(blocked & (slopes < 0), found.x, box.lower)
        upper = np.where(blocked & (slopes > 0), found.x, box.upper)
        posterior.box = replace(box, lower=lower, upper=upper)
        found = posterior.maximise(found.x, _ITERATIONS)
        if found.failure is None or found.is_spent:
            break
    return found


def blocked_estimates(posterior: LogPosterior, x: Vector) -> Mask:
    """Those whose slope is sizeable, yet a short step along it fails or gains nothing."""
    (value, slopes), box = posterior.objective(x), posterior.box
    scales = np.diag(regularised(posterior.information(x), box.ranges(x))) ** -0.5
    blocked = (np.abs(slopes) * scales > 0.05) & ~box.touches(x)
    for i in np.flatnonzero(blocked):
        step = 0.02 * np.sign(slopes) * scales * (np.arange(len(x)) == i)
        blocked[i] = not posterior.value(box.move(x, step)) > value
    return np.asarray(blocked)
