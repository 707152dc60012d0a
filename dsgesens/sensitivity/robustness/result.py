"""What the results of the checks have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

from dsgesens.report.display import Displayed
from dsgesens.sensitivity.pages.results import OfAudit
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.storage import without_nonfinite

Results = TypeVar("Results", bound=OfAudit)


def of_audit(quadratic: Quadratic) -> OfAudit:
    """Its keys mean what they do in the audit's own results."""
    found: OfAudit = {
        "model": quadratic.name,
        "robust": quadratic.information.is_exact,
        "prediction": quadratic.prediction,
    }
    if quadratic.quantities is not None:
        found["quantities"] = quadratic.rows
    return found


class Result(Displayed, Generic[Results]):
    def __init__(self, quadratic: Quadratic, warnings: Sequence[str]) -> None:
        self._quadratic, self._warnings = quadratic, list(warnings)

    @property
    def warnings(self) -> list[str]:
        """What to know before relying on the result."""
        return list(self._warnings)

    def to_dict(self) -> Results:
        """The results as plain values, with None for what is infinite or undefined."""
        return without_nonfinite(self._results())

    @abstractmethod
    def _results(self) -> Results: ...
