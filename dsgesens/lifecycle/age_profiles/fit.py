"""`AgeProfileFit`: the result of the second stage."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from dsgesens.arguments import check_flag, check_known, public
from dsgesens.estimation.moments.problem import MomentFit
from dsgesens.lifecycle.age_profiles import slope_algebra
from dsgesens.lifecycle.age_profiles.model import SlopedModel
from dsgesens.lifecycle.age_profiles.pages import AgeProfileFitResults, age_profile_fit_page
from dsgesens.report.blocks import Page

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AgeProfileFit(MomentFit, key="age_profile_fit"):
    """Made by `estimate`. Its `moments` are each profile less its mean, without the last age.

    Attributes
    ----------
    standard
        The fit of the same problem with the slopes calibrated at 0, or None.
    condition_nl
        What identifies each parameter: "curvature", only the "slope", or "nothing".
    """

    standard: AgeProfileFit | None = None
    condition_nl: pd.Series
    _sloped: SlopedModel

    def _page(self) -> Page:
        return age_profile_fit_page(cast("AgeProfileFitResults", self.to_dict()))

    @property
    def profiles(self) -> pd.DataFrame:
        """By (profile, age): the data, the data with their slope added, and the model.

        Where levels are not matched, the model is moved to the data's. An input has no model.
        """
        model, values, tables = self._sloped, self.problem.parameters, {}
        gaps = slope_algebra.from_moments(model.matched) @ self._source.point.residuals
        places = slope_algebra.places(model.matched)
        for each in model.matched + model.inputs:
            rotated = each.values + each.slope_at(values) * each.trend
            fitted = rotated + (gaps[places[each.name]] if each.name in places else np.nan)
            columns = {"data": each.values, "rotated": rotated, "model": fitted}
            tables[each.name] = pd.DataFrame(columns, pd.Index(each.ages, name="age"))
        return pd.concat(tables, names=["profile"])

    @public()
    def plot(
        self, profile: str | None = None, *, detrended: bool = False, ax: Axes | None = None
    ) -> Axes:
        """Plot the model's profile against the data's, and against the standard method's.

        Parameters
        ----------
        profile
            Its name; by default the first that is matched. An input has only its data.
        detrended
            Take each line less its own trend, which leaves the curvature that a free slope fits.
            By default the data are shown both as measured and as rotated by their slope.
        """
        from dsgesens.lifecycle.age_profiles.plots import fitted_against_measured

        names = [each.name for each in self._sloped.matched + self._sloped.inputs]
        name = names[0] if profile is None else profile
        check_known([name], names, "one of the profiles")
        standard = None if self.standard is None else self.standard.profiles.loc[name]
        own, detrended = self.profiles.loc[name], check_flag("detrended", detrended)
        return fitted_against_measured(name, own, standard, detrended, ax)

    def _results(self) -> dict[str, Any]:
        values, every = self._source.parameters.values, self._sloped.matched + self._sloped.inputs
        return super()._results() | {
            "slopes": {each.slope: each.slope_at(values) for each in every},
            "tied_slopes": {each.slope: each.multiples for each in every if each.tied},
            "condition_nl": self.condition_nl.to_dict(),
            "standard": None if self.standard is None else self.standard.to_dict(),
        }
