"""`MomentFit`: the result of estimating a `MomentProblem`."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dsgesens.estimation.fit import Estimates
from dsgesens.estimation.moments.point import Point
from dsgesens.estimation.moments.problem import MomentProblem
from dsgesens.estimation.moments.saving import save
from dsgesens.report.fit_text import moment_fit_text
from dsgesens.storage import user_path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentFit(Estimates, key="moment_fit"):
    """Made by `estimate` or `load_fit`. Standard errors are from the sandwich."""

    objective: float  # g'Wg
    overidentification: dict[str, float] | None  # statistic, degrees_of_freedom and p_value
    _point: Point
    _options: dict[str, Any]

    def __repr__(self) -> str:
        return moment_fit_text(self.to_dict())

    @property
    def problem(self) -> MomentProblem:
        """At the estimates."""
        return self._point.problem

    @property
    def moments(self) -> pd.DataFrame:
        """The target beside the model's moments at the estimates."""
        return self.problem.target.to_frame().assign(model=self._point.moments)

    def _results(self) -> dict[str, Any]:
        criterion = self.problem._criterion
        return {
            "model": self.problem.name,
            "moments": len(criterion.weights),
            "weights": criterion.kind,
            "has_covariance": criterion.covariance is not None,
            "simulations": criterion.simulations,
            "objective": self.objective,
            "overidentification": self.overidentification,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON with the whole Jacobian, so that an audit of it needs no function."""
        save(self, user_path(path))
