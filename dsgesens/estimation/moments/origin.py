"""The origin of an audit of moments: the Jacobian alone, or with the problem behind it."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.moments.point import Functions
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.estimation.moments.search import DistanceSearch
from dsgesens.estimation.moments.weighting import Weighting
from dsgesens.estimation.origin import Origin, Refit, Score
from dsgesens.measures.curvature import completed


def digest(*arrays: Matrix | None) -> str | None:
    if any(array is None for array in arrays):
        return None
    return hashlib.sha256(b"".join(np.asarray(a, "<f8").tobytes() for a in arrays)).hexdigest()


class JacobianOrigin(Origin):
    """`jacobian` has a column for each of the audit's parameters, the estimated ones first."""

    def __init__(
        self,
        values: Mapping[str, float],
        criterion: Weighting,
        jacobian: Matrix,
        estimated: list[str],
        gaps: Vector | None,
    ) -> None:
        super().__init__(values)
        self.criterion, self.jacobian = criterion, jacobian
        self.estimated, self.gaps = estimated, gaps
        # The estimates that span the others, and those that are not identified.
        self.spanning = np.arange(len(estimated)), np.zeros(len(estimated), np.bool_)

    def covariance(self) -> Matrix:
        kept, unidentified = self.spanning
        return completed(self.criterion.sandwich(self.jacobian[:, kept]), kept, unidentified)

    def score(self) -> Score:
        """Of -g'Wg/2, whose curvature is J'WJ."""
        if self.gaps is None:
            raise DsgesensError("A score test needs the moments' residuals at the estimates.")
        if self.criterion.covariance is None:
            raise DsgesensError("A score test needs the covariance of the moments.")
        weighted = self.criterion.weights @ self.jacobian
        return Score(-weighted.T @ self.gaps, weighted.T @ self.criterion.covariance @ weighted)

    def provenance(self) -> dict[str, Any]:
        return {
            "jacobian_sha256": digest(self.jacobian),
            "weights_sha256": digest(self.criterion.weights),
            "covariance_sha256": digest(self.criterion.target_covariance),
        }


class MomentOrigin(JacobianOrigin):
    def __init__(
        self,
        problem: MomentProblem,
        jacobian: Matrix,
        estimated: list[str],
        gaps: Vector | None,
        options: Mapping[str, Any],
        on_bounds: list[str],
    ) -> None:
        """Without `gaps` there is no fit: the problem is audited at its values."""
        super().__init__(problem._values, problem._criterion, jacobian, estimated, gaps)
        self.problem, self.options, self.on_bounds = problem, dict(options), on_bounds
        self.labels = problem._labels
        if problem._model is not None:
            self.model = problem._model.with_parameters(problem._values)

    def parameters(self, changes: Mapping[str, float]) -> dict[str, float]:
        if self.model is None:
            return super().parameters(changes)
        return dict(self.model._calibration.changed(changes).parameters)

    def bounds(self) -> dict[str, tuple[float, float]]:
        return self.problem.bounds

    def reestimate(self, calibration: Mapping[str, float], start: Mapping[str, float]) -> Refit:
        """Estimates on a bound are searched over too, since a shift may take them off it."""
        if self.gaps is None:
            return super().reestimate(calibration, start)
        problem = self.problem.with_parameters({**self.problem._clipped(start), **calibration})
        problem = problem._estimating(self.estimated + self.on_bounds)
        method, most_iterations = self.options["method"], self.options["max_iterations"]
        search = DistanceSearch(problem, Functions(problem, 1), method, most_iterations)
        verdict = search.run(search.first)
        estimates = verdict.point.problem.parameters[problem.estimated].to_dict()
        return Refit(estimates, verdict.failure is None, verdict.at_bounds)

    def provenance(self) -> dict[str, Any]:
        problem, options = self.problem, dict(self.options)
        return {
            "target_sha256": digest(problem._target),
            **super().provenance(),
            "seed": options.pop("seed", None),
            "options": {
                **options,
                "weights": self.criterion.kind,
                "simulations": self.criterion.simulations,
                "step": dict(problem._steps) or None,
            },
        }
