"""`AtOptimum`: inference by maximising. It responds as the curvature says, and it re-estimates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge import edge
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import Objective, Optimum
from dsgesens.estimation.search import reestimate
from dsgesens.measures.curvature import mapped, mapped_deviations
from dsgesens.numerics.optimiser import Bounds
from dsgesens.parallel import Running
from dsgesens.sensitivity.inference import (
    Attempt,
    Change,
    Inference,
    Response,
    failed,
    linear_change,
)
from dsgesens.sensitivity.quantities.partials import Partials, differentiate
from dsgesens.sensitivity.quantities.quantity import Quantity

NOT_CONVERGED = "The optimiser did not converge."


def failure_of(optimum: Optimum) -> str | None:
    if optimum.is_spent:
        return "The search has spent its budget of evaluations."
    return optimum.failure and (optimum.edge or NOT_CONVERGED)


@dataclass(frozen=True)
class AtOptimum(Inference):
    free: list[str]  # in re-estimation: the estimates, and those that the audit holds on a bound
    box: Bounds  # of the estimates, then the inputs
    sensitivity: Matrix  # S = -inv(H11) H12
    covariance: Matrix  # of the estimates

    def partials(
        self, quantity: Quantity, step: Any = None, running: Running | None = None
    ) -> Partials:
        start = self.estimates | self.inputs
        return differentiate(quantity, self.objective, start, self.box, step, running)

    def response(self, quantity: Quantity | Partials | None) -> Response:
        """The indirect effect is the gradient in the estimates times S."""
        if quantity is None:
            names, values = [*self.estimates, *self.inputs], pd.Series(self.estimates, dtype=float)
            found = Partials(
                values, pd.DataFrame(np.eye(len(values), len(names)), values.index, names)
            )
        else:
            found = quantity if isinstance(quantity, Partials) else self.partials(quantity)
        by_estimates = found.gradient[list(self.estimates)].to_numpy(float)
        indirect = mapped(by_estimates, self.sensitivity)
        return Response(
            found,
            pd.DataFrame(indirect, found.values.index, list(self.inputs)),
            mapped_deviations(by_estimates, self.covariance),
        )

    def predicted(self, shifts: Mapping[str, float]) -> Vector:
        return np.nan_to_num(linear_change(self.sensitivity, list(self.inputs), shifts))

    def under(
        self, change: Change, quantity: Quantity | None = None, guess: Vector | None = None
    ) -> Attempt:
        steps = self.predicted(change.shifts) if guess is None else guess
        start = (np.array(list(self.estimates.values())) + steps).tolist()
        try:
            self._check(change)
            changed = change.applied(self.objective.estimating(self.free))
            optimum = self._search(changed, dict(zip(self.estimates, start, strict=True)))
        except DsgesensError as error:
            return failed(str(error))
        found: Attempt = {
            "estimates": optimum.estimates,
            "at_bounds": list(optimum.at_bounds),
            "failure": failure_of(optimum),
            "objective": optimum.value,
            "evaluations": optimum.evaluations,
        }
        if quantity is not None:
            found["quantities"] = {}
            try:
                found["quantities"] = pd.Series(quantity.at(optimum.objective)).to_dict()
            except DsgesensError as error:
                found["failure"] = found["failure"] or failed(str(error))["failure"]
        return found

    def _search(self, changed: Objective, start: Mapping[str, float]) -> Optimum:
        return reestimate(changed, {}, start)

    def _check(self, change: Change) -> None:
        for name, value in change.values(self.objective).items():
            low, high = self.objective.parameters.bounds.get(name, (value, value))
            if not low <= value <= high:
                raise DsgesensError(
                    f"{name} = {value:g} is outside its bounds [{low:g}, {high:g}]."
                )
        if not self.objective.is_fitted:
            raise DsgesensError(
                "Re-estimation needs an audit of a fit to data, not of a model, a problem or "
                "Jacobians. Estimate first."
            )


@dataclass(frozen=True)
class OnEdge(AtOptimum):
    """Each re-estimation finds the best point on the edge of determinacy, or inside it."""

    inside: Vector  # where it starts

    @classmethod
    def of(cls, plain: AtOptimum) -> Self:
        objective = plain.objective.estimating(plain.free)
        assert isinstance(objective, DsgeLikelihood)
        shared = {each.name: getattr(plain, each.name) for each in fields(plain)}
        return cls(**shared, inside=edge.inside_of(objective))

    def _search(self, changed: Objective, start: Mapping[str, float]) -> Optimum:
        assert isinstance(changed, DsgeLikelihood)
        return edge.along_edge(changed, self.inside)
