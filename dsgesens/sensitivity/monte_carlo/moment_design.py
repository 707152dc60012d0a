"""Draws a moment problem's target, and minimises the distance to it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation import inputs
from dsgesens.estimation.moments.origin import JacobianOrigin
from dsgesens.estimation.moments.point import Functions
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.estimation.moments.search import DistanceSearch
from dsgesens.estimation.moments.verdict import Verdict
from dsgesens.measures.distance import square_root
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.monte_carlo.design import Design, Record, rounded

Simulator = Callable[[dict[str, float], int], Any]


class MomentDesign(Design):
    def __init__(
        self,
        problem: MomentProblem,
        simulator: Simulator | None,
        search: tuple[str, int],
        estimated: list[str],
        audit: Audit,
    ) -> None:
        """`search` is the method, and the most iterations that it may take."""
        assert isinstance(audit._origin, JacobianOrigin)
        self.truth, self.estimated = dict(problem._values), estimated
        self._problem, self._simulator, self._search = problem, simulator, search
        self._jacobian, self._mean = audit._origin.jacobian, problem.moments().to_numpy()
        covariance = problem._criterion.covariance
        self._root = None if covariance is None else square_root(covariance)
        source = "from your simulator" if simulator else "normal, with the problem's covariance"
        self.setting = f"Targets of {len(self._mean)} moments, {source}."

    def simulate(self, seed: int) -> MomentProblem:
        problem = copy.copy(self._problem)
        if self._simulator is None:
            assert self._root is not None
            normals = np.random.default_rng(seed).standard_normal(len(self._root))
            problem._target = self._mean + normals @ self._root
            return problem
        drawn, what = self._simulator(dict(self.truth), seed), "The simulator's result"
        if isinstance(drawn, MomentProblem):
            if set(drawn._values) != set(self.truth):
                raise DsgesensError("The simulator returned a problem with other parameters.")
            return drawn
        numbers = inputs.in_order(drawn, problem._criterion.names, what)
        if len(numbers) != len(self._mean):
            raise DsgesensError(
                f"{what} has {len(numbers)} moments, but the target has {len(self._mean)}."
            )
        problem._target = inputs.check_finite(numbers, what)
        return problem

    def estimate(
        self, sample: MomentProblem, calibration: Mapping[str, float], start: Mapping[str, float]
    ) -> Record:
        inside = {}
        for name, value in start.items():
            truth, (low, high) = self.truth[name], sample._bounds.get(name, (-np.inf, np.inf))
            inside[name] = truth + np.clip(value - truth, 0.9 * (low - truth), 0.9 * (high - truth))
        problem = sample.with_parameters({**self.truth, **calibration})._estimating(start)
        try:
            verdict = self._minimise(problem.with_parameters(inside))
        except DsgesensError:
            if all(value == self.truth[name] for name, value in inside.items()):
                raise
            verdict = self._minimise(problem)
        return {
            "estimates": {name: verdict.point.problem._values[name] for name in start},
            "standard_errors": dict(zip(start, verdict.standard_errors.tolist(), strict=True)),
            "at_bounds": [str(name) for name in verdict.at_bounds],
        }

    def _minimise(self, problem: MomentProblem) -> Verdict:
        search = DistanceSearch(problem, Functions(problem, 1), *self._search)
        verdict = search.run(search.first)
        if verdict.failure is not None:
            raise DsgesensError(verdict.failure)
        return verdict

    def deviations(self, places: Sequence[int]) -> Vector:
        return np.sqrt(np.diag(self._problem._criterion.sandwich(self._jacobian[:, places])))

    def fingerprint(self, seed: int) -> dict[str, Any]:
        problem, criterion = self._problem, self.simulate(seed)._criterion
        covariance = np.zeros(0) if criterion.covariance is None else criterion.covariance
        sizes = np.linalg.norm(self._jacobian, axis=0)
        return {
            "moment function": [rounded(self._mean), [f"{size:.4g}" for size in sizes]],
            "parameter values": [list(self.truth), rounded(self.truth.values())],
            "weights": rounded(criterion.weights.ravel()),
            "covariance": rounded(covariance.ravel()),
            "samples": rounded(self.simulate(seed)._target),
            "options": [self._search, problem._bounds, problem._steps],
        }
