"""What every kind of fit has, and what each says of its estimates in the same words."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dsgesens.report.notebook import Displayed
from dsgesens.report.sentences import listed
from dsgesens.storage import without_nonfinite


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates(Displayed, ABC):
    method: str
    estimates: pd.Series
    standard_errors: pd.Series  # NaN on a bound, inf if unidentified
    converged: bool
    at_bounds: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values, with None for what is infinite or undefined."""
        errors = self.standard_errors
        results: dict[str, Any] = without_nonfinite(
            {
                **self._results(),
                "method": self.method,
                "converged": self.converged,
                "estimates": self.estimates.to_dict(),
                "standard_errors": errors.to_dict(),
                "at_bounds": list(self.at_bounds),
                "infinite_standard_errors": list(errors.index[errors == math.inf]),
                "warnings": list(self.warnings),
            }
        )
        return results

    @abstractmethod
    def _results(self) -> dict[str, Any]:
        """Those that only this kind of fit has."""


def stored_standard_errors(stored: Mapping[str, Any], names: list[str]) -> pd.Series:
    errors = pd.Series(stored["standard_errors"], dtype=float, name="sd")[names]
    errors[stored["infinite_standard_errors"]] = math.inf
    return errors


def without_errors(at_bounds: list[str], unidentified: list[str], evidence: str) -> list[str]:
    """Warnings about the estimates that have no finite standard error."""
    findings = []
    if at_bounds:
        findings.append(
            f"On a bound: {', '.join(at_bounds)}. Standard errors and the audit hold these fixed."
        )
    if unidentified:
        findings.append(
            f"The {evidence} do not identify {listed(unidentified)}: other values fit as well, "
            "and the standard errors are infinite."
        )
    return findings
