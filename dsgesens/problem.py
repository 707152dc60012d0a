"""What `estimate` and `audit` need of an estimator that is not a DSGE likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dsgesens.audits.result import Audit


class Problem(ABC):
    @abstractmethod
    def _estimate(self, method: str | None, **options: Any) -> Any:
        """`options` are those that the caller of `estimate` gave."""


class Auditable(ABC):
    @abstractmethod
    def _audit(self, calibrated: Iterable[str] | None, **options: Any) -> Audit:
        """`options` are those that the caller of `audit` gave."""
