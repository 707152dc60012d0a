"""`AgeEffects`: the result of the first stage."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy.linalg

from dsgesens.arrays import Matrix, Vector
from dsgesens.lifecycle.age_profiles.pages import AgeEffectsResults, age_effects_page
from dsgesens.lifecycle.age_profiles.regression import KINDS, Regression
from dsgesens.report.blocks import Page
from dsgesens.report.display import Displayed
from dsgesens.storage import without_nonfinite


class AgeEffects(Displayed, key="age_effects"):
    """Made by `age_effects`. Each table of effects has a column for each outcome, summing to 0."""

    def __init__(
        self,
        fits: Mapping[str, Regression],
        covariance: Matrix | None,
        description: Mapping[str, str],
        warnings: list[str],
    ) -> None:
        self._effects = {
            kind: {
                name: pd.Series(fit.effects(kind), _labels(fit.levels[i], kind))
                for name, fit in fits.items()
            }
            for i, kind in enumerate(KINDS)
        }
        self._intercepts = {name: float(fit.coefficients[0]) for name, fit in fits.items()}
        self._pivots = {name: fit.pivot for name, fit in fits.items()}
        self._rows = {name: len(fit.weights) for name, fit in fits.items()}
        self._profile_covariance = covariance  # of intercept + effects
        self._description, self._warnings = dict(description), warnings

    def _page(self) -> Page:
        return age_effects_page(self.to_dict())

    @property
    def effects(self) -> pd.DataFrame:
        """The age effects, by age."""
        return self._table("age")

    @property
    def year_effects(self) -> pd.DataFrame:
        """The year effects, by year."""
        return self._table("year")

    @property
    def cohort_effects(self) -> pd.DataFrame:
        """The cohort effects, by year less age."""
        return self._table("cohort")

    @property
    def intercepts(self) -> pd.Series:
        """The constant of each outcome's regression."""
        return pd.Series(self._intercepts, name="intercept")

    @property
    def covariance(self) -> pd.DataFrame | None:
        """Of all the age effects, by (outcome, age). It is singular, as they sum to zero."""
        if self._profile_covariance is None:
            return None
        effects = self._effects["age"]
        centring = scipy.linalg.block_diag(*(np.eye(len(e)) - 1 / len(e) for e in effects.values()))
        labels = pd.concat(effects, names=["outcome"]).index
        return pd.DataFrame(centring @ self._profile_covariance @ centring, labels, labels)

    @property
    def standard_errors(self) -> pd.DataFrame | None:
        """Of the age effects, laid out as they are; None without a covariance."""
        if (covariance := self.covariance) is None:
            return None
        errors = pd.Series(np.sqrt(np.diag(covariance).clip(0)), covariance.index)
        return errors.unstack("outcome").reindex_like(self.effects)

    @property
    def warnings(self) -> list[str]:
        """What to know before relying on the effects, such as rows that were left out."""
        return list(self._warnings)

    def to_dict(self) -> AgeEffectsResults:
        """The age effects as plain values, with None at the ages that an outcome lacks."""
        effects, errors = self.effects, self.standard_errors
        results: AgeEffectsResults = {
            "normalisation": self._description["normalisation"],
            "covariance": self._description["covariance"],
            "rows": self._rows,
            "ages": effects.index.tolist(),
            "effects": effects.to_dict("list"),
            "standard_errors": None if errors is None else errors.to_dict("list"),
            "warnings": self.warnings,
        }
        return without_nonfinite(results)

    def _table(self, kind: str) -> pd.DataFrame:
        return pd.DataFrame(self._effects[kind]).sort_index()


def _labels(levels: Vector, kind: str) -> pd.Index:
    whole = np.array_equal(levels, np.rint(levels))
    return pd.Index(levels.astype(np.int64) if whole else levels, name=kind)
