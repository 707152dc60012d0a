"""`Fit`: the result of estimating a DSGE model."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dsgesens.dsge.model import Model
from dsgesens.dsge.saving import fit_to_json
from dsgesens.estimation.fit import Estimates
from dsgesens.readers.dynare.definition import EstimationOptions
from dsgesens.report.fit_text import fit_text
from dsgesens.storage import user_path, write_atomically

FIT_METHODS = ("ml", "mode")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Estimates, key="fit"):
    """Made by `estimate` or `load_fit`. Standard errors are from the observed Hessian."""

    loglikelihood: float
    logposterior: float | None
    log_data_density: float | None  # Laplace's approximation, at an interior posterior mode
    model: Model  # at the estimates
    data: pd.DataFrame
    _options: EstimationOptions = field(default_factory=EstimationOptions)
    _search: dict[str, int] = field(default_factory=dict)  # starts and seed, if it searched

    def __repr__(self) -> str:
        return fit_text(self.to_dict())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that holds the model and the data too, so that it opens anywhere."""
        write_atomically(user_path(path), fit_to_json(self))

    def _results(self) -> dict[str, Any]:
        index = self.data.index
        return {
            "model": self.model.name,
            "periods": len(index),
            "sample": f"{index[0]}:{index[-1]}" if isinstance(index, pd.PeriodIndex) else None,
            "loglikelihood": self.loglikelihood,
            "logposterior": self.logposterior,
            "log_data_density": self.log_data_density,
        }
