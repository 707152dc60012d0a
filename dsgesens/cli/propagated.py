"""The effects on quantities of interest as a section of a command's output."""

from __future__ import annotations

from typing import Any

import pandas as pd

from dsgesens.audits.result import Audit
from dsgesens.report.moment_text import quantities_text
from dsgesens.report.notebook import Displayed
from dsgesens.storage import without_nonfinite


class Quantities(Displayed):
    def __init__(self, audit: Audit, values: dict[str, float] | None, A: Any, B: Any) -> None:
        """Without `values` there are no elasticities."""
        effects = audit.propagate(values, A=A, B=B)
        self._tables = {name: effects[name] for name in ("direct", "indirect", "total")}
        if values:
            self._tables["elasticity"] = audit.propagate(values, A=A, B=B, scale="elasticity").total

    def __repr__(self) -> str:
        return quantities_text(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        return {name: without_nonfinite(_rows(table)) for name, table in self._tables.items()}


def _rows(table: pd.Series | pd.DataFrame) -> dict[str, Any]:
    if isinstance(table, pd.Series):
        return {"value": table.to_dict()}
    return {str(name): row for name, row in table.to_dict("index").items()}
