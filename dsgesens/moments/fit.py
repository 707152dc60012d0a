"""`MomentFit`: the result of estimating a `MomentProblem`."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dsgesens.moments.point import Point
from dsgesens.moments.problem import MomentProblem
from dsgesens.moments.saving import save
from dsgesens.report.moment_text import moment_fit_text
from dsgesens.report.notebook import Displayed
from dsgesens.storage import without_nonfinite

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentFit(Displayed):
    """Made by `estimate` or `load_fit`."""

    method: str
    estimates: pd.Series
    standard_errors: pd.Series  # from the sandwich; NaN on a bound, inf if unidentified
    objective: float  # g'Wg
    overidentification: dict[str, float] | None  # statistic, degrees_of_freedom and p_value
    converged: bool
    at_bounds: list[str]
    warnings: list[str]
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

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values, with None for what is infinite or undefined."""
        errors, criterion = self.standard_errors, self.problem._criterion
        results: dict[str, Any] = without_nonfinite(
            {
                "model": self.problem.name,
                "method": self.method,
                "moments": len(criterion.weights),
                "weights": criterion.kind,
                "has_covariance": criterion.covariance is not None,
                "simulations": criterion.simulations,
                "converged": self.converged,
                "objective": self.objective,
                "overidentification": self.overidentification,
                "estimates": self.estimates.to_dict(),
                "standard_errors": errors.to_dict(),
                "at_bounds": list(self.at_bounds),
                "infinite_standard_errors": list(errors.index[errors == math.inf]),
                "warnings": list(self.warnings),
            }
        )
        return results

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON with the whole Jacobian, so that an audit of it needs no function."""
        save(self, Path(path).expanduser())
