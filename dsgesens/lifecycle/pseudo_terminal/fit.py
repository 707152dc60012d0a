"""The results of estimating a `PseudoTerminalProblem`: each fit, and the two side by side."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dsgesens.arrays import Matrix
from dsgesens.estimation.contributions.expansion import Expansion
from dsgesens.estimation.fit import Estimates
from dsgesens.lifecycle.pseudo_terminal.problem import METHODS, PseudoTerminalProblem
from dsgesens.report.fit_text import one_fit_text, side_by_side_text
from dsgesens.report.notebook import Displayed
from dsgesens.storage import without_nonfinite


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PseudoTerminalFit(Estimates, key="pseudo_terminal_fit"):
    """Made by `estimate`. Its method is "full" or "robust"."""

    objective: float  # the sum of squares, or the log-likelihood
    problem: PseudoTerminalProblem  # at the estimates
    _expansion: Expansion
    _influence: Matrix  # of each cluster on each estimate
    _redundant: list[str]
    _options: dict[str, int]

    def __repr__(self) -> str:
        return one_fit_text(self.to_dict())

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the estimates. NaN for one that has no finite standard error."""
        names = self.estimates.index
        return pd.DataFrame(self._influence.T @ self._influence, names, names)

    def _results(self) -> dict[str, Any]:
        problem = self.problem
        return {
            "model": problem.name,
            "criterion": "least squares" if problem._least_squares else "maximum likelihood",
            "horizon": problem._horizon,
            "pseudo_terminal": problem._pseudo_terminal,
            "observations": len(self._expansion.contributions),
            "clusters": None if problem._clusters is None else len(self._influence),
            "objective": self.objective,
            "nuisance": [name for name in problem.nuisance if name in self.estimates.index],
        }


@dataclass(frozen=True, eq=False, repr=False)
class PseudoTerminalFits(Displayed, key="pseudo_terminal_fits"):
    """Made by `estimate`."""

    full: PseudoTerminalFit
    robust: PseudoTerminalFit

    def __repr__(self) -> str:
        return side_by_side_text(self.to_dict())

    @property
    def estimates(self) -> pd.DataFrame:
        return self._beside(self.full.estimates, self.robust.estimates)

    @property
    def standard_errors(self) -> pd.DataFrame:
        return self._beside(self.full.standard_errors, self.robust.standard_errors)

    @property
    def differences(self) -> pd.DataFrame:
        """Full less robust, with its standard error and the p-value of no difference.

        The standard error is from each cluster's influence on both estimates. Unlike Hausman's,
        it does not need the full solution to be efficient.
        """
        full, robust = self.full, self.robust
        names = full.estimates.index
        gaps = full.estimates - robust.estimates[names]
        errors = np.linalg.norm(full._influence - robust._influence[:, : len(names)], axis=0)
        table = pd.DataFrame({"difference": gaps, "sd": errors if self.converged else np.nan})
        # Where the two estimators coincide, both columns hold nothing but rounding.
        distinct = table["sd"] > 0.02 * full.standard_errors
        return table.assign(p_value=2 * ndtr(-(gaps / table["sd"].where(distinct)).abs()))

    @property
    def converged(self) -> bool:
        return self.full.converged and self.robust.converged

    @property
    def warnings(self) -> list[str]:
        return [
            f"{METHODS[fit.method].capitalize()} fit: {note}"
            for fit in (self.full, self.robust)
            for note in fit.warnings
        ]

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values, with None for what is infinite or undefined."""
        return {
            "full": self.full.to_dict(),
            "robust": self.robust.to_dict(),
            "differences": without_nonfinite(self.differences.to_dict("index")),
            "warnings": self.warnings,
        }

    def _beside(self, full: pd.Series, robust: pd.Series) -> pd.DataFrame:
        return pd.DataFrame({"full": full, "robust": robust}, robust.index)
