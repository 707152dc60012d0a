"""`AgeProfileFit`: the result of estimating an `AgeProfileProblem`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.estimation.moments.fit import MomentFit
from dsgesens.lifecycle.age_profiles import slope_algebra
from dsgesens.lifecycle.age_profiles.model import SlopedModel
from dsgesens.report.fit_text import age_fit_text


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AgeProfileFit(MomentFit, key="age_profile_fit"):
    """Made by `estimate`. Its `moments` are each profile less its mean, without the last age."""

    standard: AgeProfileFit | None  # the same problem with the slopes calibrated at 0
    condition_nl: pd.Series
    _sloped: SlopedModel

    def __repr__(self) -> str:
        return age_fit_text(self.to_dict())

    @property
    def profiles(self) -> pd.DataFrame:
        """By (profile, age): the data, the data with their slope added, and the model.

        Where levels are not matched, the model is moved to the data's. An input has no model.
        """
        model, values, tables = self._sloped, self.problem.parameters, {}
        gaps = slope_algebra.from_moments(model.matched) @ self._point.gaps
        places = slope_algebra.places(model.matched)
        for each in model.matched + model.inputs:
            rotated = each.values + values[each.slope] * each.trend
            fitted = rotated + (gaps[places[each.name]] if each.name in places else np.nan)
            columns = {"data": each.values, "rotated": rotated, "model": fitted}
            tables[each.name] = pd.DataFrame(columns, pd.Index(each.ages, name="age"))
        return pd.concat(tables, names=["profile"])

    def _results(self) -> dict[str, Any]:
        values = self.problem.parameters
        return super()._results() | {
            "slopes": values[self._sloped.slopes].to_dict(),
            "condition_nl": self.condition_nl.to_dict(),
            "standard": None if self.standard is None else self.standard.to_dict(),
        }
