"""What became of one task."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from dsgesens.errors import DsgesensError


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    failure: str | None = None  # the message of what the task raised

    def result(self) -> Any:
        """The value, for callers that cannot go on without it."""
        if self.failure is not None:
            raise DsgesensError(self.failure)
        return self.value
