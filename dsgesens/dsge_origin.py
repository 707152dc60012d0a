"""The origin of an audit of a DSGE likelihood."""

from __future__ import annotations

from collections.abc import Mapping

from dsgesens.model import Model
from dsgesens.origin import Origin


class DsgeOrigin(Origin):
    model: Model

    def __init__(self, model: Model) -> None:
        super().__init__(model._calibration.values)
        self.model = model

    def parameters(self, changes: Mapping[str, float]) -> dict[str, float]:
        return dict(self.model._calibration.changed(changes).parameters)
