"""What the results of the checks have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from dsgesens.report.notebook import Displayed
from dsgesens.sensitivity.robustness.subject import Subject
from dsgesens.storage import without_nonfinite


class Result(Displayed, ABC):
    def __init__(self, subject: Subject, warnings: Sequence[str]) -> None:
        self._subject, self._warnings = subject, list(warnings)

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values, with None for what is infinite or undefined."""
        shared = {"model": self._subject.name, "robust": self._subject.robust}
        results: dict[str, Any] = without_nonfinite(
            {**shared, **self._results(), "warnings": self.warnings}
        )
        return results

    @abstractmethod
    def _results(self) -> dict[str, Any]: ...
