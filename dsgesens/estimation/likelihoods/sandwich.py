"""A sum over observations whose model is in doubt, so that its standard errors are a sandwich."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from dsgesens.arrays import Indices, Mask, Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.fit_pages import without_errors
from dsgesens.estimation.likelihoods.objective import DifferencedLikelihood
from dsgesens.estimation.likelihoods.observations import Neighbourhood, ObservationSurface
from dsgesens.estimation.likelihoods.search import Ascent
from dsgesens.estimation.moments.second_order import extrapolated
from dsgesens.estimation.objective import (
    Assessment,
    Cost,
    Held,
    Information,
    Objective,
    Optimum,
    Score,
    Show,
    silent,
)
from dsgesens.measures.curvature import (
    Curvature,
    ExactCurvature,
    completed,
    inverse_if_definite,
    standard_deviations,
)
from dsgesens.measures.freeing import Sandwich
from dsgesens.numerics.differences import step_warning
from dsgesens.numerics.null_space import flat_directions, involved, redundant
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.sentences import listed

_FAILED = "The optimiser did not converge: "
_FEW_CLUSTERS = 30
# Ratios of standard errors: the Hessian's to the information's, and the sandwich's to the latter.
_IRREGULAR, _LIKE_THE_SANDWICH = 1.5, 1.25
_GIVEN = 0.1  # the squared distance from an optimum, in standard errors, that rounding explains


@dataclass(frozen=True, eq=False, kw_only=True)
class SandwichLikelihood(DifferencedLikelihood):
    """Of each observation's log-likelihood or residual.

    The estimates' covariance is inv(H) S'S inv(H) (White 1982). H is minus the Hessian, and S has a
    row for each of the G clusters: the sum of its observations' scores, times sqrt(G / (G - 1)).
    """

    evaluations: Neighbourhood  # of its own values
    clusters: Indices | None
    sandwich: pd.DataFrame | None = None  # the covariance of a fit's estimates

    cost: ClassVar = Cost.HIGH
    most_iterations: ClassVar = 300

    @property
    def role(self) -> str:
        return "residuals" if self.form.is_squares else "loglikelihoods"

    @property
    def terms(self) -> Vector:
        return self.evaluations(self.parameters.x)

    def surface(self, names: Sequence[str]) -> ObservationSurface:
        form, own = self.form.starting_at(self.terms), self.parameters
        arguments = self.evaluate, own, tuple(names), own.x[own.places(names)], self.central
        return ObservationSurface(form, *arguments, known=self.evaluations)

    def at(self, changes: Mapping[str, float]) -> Self:
        unknown = Neighbourhood(self.evaluations.call)
        return replace(super().at(changes), evaluations=unknown, sandwich=None)

    def value(self) -> float:
        """For least squares it is -n/2 log(r'r/n), and finite even for a perfect fit."""
        total, count = self.reported_value(), len(self.terms)
        return -count / 2 * math.log(total / count + 1e-300) if self.form.is_squares else total

    def reported_value(self) -> float:
        return float(self.terms @ self.terms if self.form.is_squares else self.terms.sum())

    def other_starts(self) -> Iterator[dict[str, float]]:
        """Near its start, as bounds here are often far wider than a parameter could be."""
        return Objective.other_starts(self)

    def maximise(self, start: Mapping[str, float] | None = None, show: Show = silent) -> Optimum:
        """The nuisance parameters go first, or a poor guess at them drags the rest far away."""
        first = self if start is None else self.at(self.parameters.clipped(start))
        if start is None and (nuisance := self.parameters.nuisance):
            roughly = Ascent(self.posterior(nuisance), sought=1.0)
            most = self.search.max_iterations or self.most_iterations
            with one_blas_thread():
                found = roughly.run(roughly.surface.values, most)
            moved = self.parameters.changed(dict(zip(nuisance, found.x.tolist(), strict=True)))
            first = replace(self, parameters=moved)
        optimum = DifferencedLikelihood.maximise(first, None, show)
        there = replace(first, parameters=optimum.objective.parameters, sandwich=None)
        surface = there.surface(self.parameters.estimated)
        columns = [] if optimum.is_spent else surface.derivatives(surface.values)
        if columns and not any(each.slope.any() for each in columns):
            cause = "no estimated parameter has any effect here."
            optimum = replace(optimum, failure=_FAILED + cause)
        return replace(optimum, objective=there, value=there.value())

    def as_given(self) -> Optimum:
        """Less is asked of values that come rounded."""
        ascent = Ascent(replace(self, central=True).posterior(), _GIVEN)
        x, failure = ascent.surface.values, None
        if (distance := ascent.fresh_distance(x)) > _GIVEN:
            short = f"about {np.sqrt(distance):.2g} standard errors short of one"
            failure = f"The given values are not an optimum: they are {short}."
        return replace(super().as_given(), value=self.value(), failure=failure)

    def assess(self, optimum: Optimum) -> Assessment:
        names = list(self.parameters.estimated)
        surface, free = self.surface(names), ~np.isin(names, optimum.at_bounds)
        scores, inner = surface.scores(self.clusters), list(compress(names, free))
        (observed, expected), lost = self._inverses(inner), self._flat(inner)[0]
        influence = np.full(scores.shape, np.nan)
        influence[:, free] = np.where(lost, np.nan, scores[:, free] @ observed)
        ratios = np.sqrt(np.diag(observed)[~lost] / np.diag(expected)[~lost])
        irregular = compress(compress(inner, ~lost), np.maximum(ratios, 1 / ratios) > _IRREGULAR)
        failure, unidentified = optimum.failure, list(compress(inner, lost))
        if failure is None and np.isnan(observed).any():
            failure = _FAILED + "the Hessian is not negative definite, so this is no maximum."
        notes = [f"It met this on its way: {each}" for each in optimum.obstacles if failure]
        notes += self._step_warnings(names)
        notes += without_errors(optimum.at_bounds, unidentified, "data")
        notes += _caveats(list(irregular), len(influence))
        errors = np.where(np.isin(names, unidentified), np.inf, np.linalg.norm(influence, axis=0))
        covariance = influence.T @ influence
        return Assessment(errors, optimum.at_bounds, failure, notes, covariance, influence)

    def expanded(self, rows: Sequence[str], columns: Sequence[str]) -> Self:
        """Its `evaluations` keep the derivatives, which it takes here in one batch."""
        if not np.allclose(self.at({}).terms, self.terms, 1e-6, 1e-9):
            raise DsgesensError(
                f"The {self.role} at the estimates are not what they were in the fit. The data or "
                "the functions have changed, or they draw random numbers. Estimate again."
            )
        with one_blas_thread():
            self._expected([*rows, *columns])
        return self

    def held(self, rows: Sequence[str], columns: Sequence[str]) -> Held:
        spare = [rows[k] for k in self._flat(rows)[1] if rows[k] in self.parameters.nuisance]
        if not spare:
            return Held()
        note = f"The audit holds {listed(spare)} fixed, as the data do not identify that."
        return Held(redundant=spare, warnings=[note])

    def information(self, rows: Sequence[str], columns: Sequence[str]) -> Information:
        information = self._expected(rows, columns)
        notes = self._step_warnings([n for n in columns if n not in self.parameters.estimated])
        notes += _unlike_the_sandwich(information, self.covariance(rows, columns), rows)
        return Information(information, information, information.expected, notes)

    def hessian(self, rows: Sequence[str], columns: Sequence[str]) -> ExactCurvature:
        surface, base = self.surface([*rows, *columns]), self._expected(rows, columns)
        with one_blas_thread():
            near, wide = (surface.observed(widening) - base.matrix for widening in (1, 2))
        term, notes = extrapolated(base, near, wide, has_step=False)
        return ExactCurvature(Curvature(base.matrix + term, base.expected, len(rows)), notes)

    def score(self, rows: Sequence[str], columns: Sequence[str]) -> Score:
        surface, expected = self.surface([*rows, *columns]), self._expected(rows, columns).expected
        scores = surface.scores(self.clusters)
        gradient = replace(surface, central=True).value_and_gradient(surface.values)[1]
        return Score(gradient, Sandwich(expected, scores.T @ scores, expected))

    def covariance(self, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
        fitted = self.sandwich
        if fitted is not None and set(rows) <= set(fitted) and set(columns).isdisjoint(fitted):
            known: Matrix = fitted.loc[list(rows), list(rows)].to_numpy()
            if not np.isnan(known).any():
                return known
        # Other parameters than the fit's have a sandwich of their own.
        influence = self.surface(rows).scores(self.clusters) @ self._inverses(rows)[0]
        return completed(influence.T @ influence, np.arange(len(rows)), self._flat(rows)[0])

    def dispersion(self, rows: Sequence[str]) -> Vector:
        """Where residuals turn in a parameter, the Hessian's is far too small, but not J'J's."""
        scores, lost = self.surface(rows).scores(self.clusters), self._flat(rows)[0]
        observed, expected = (
            np.sum((scores @ inverse) ** 2, axis=0) / np.where(lost, np.nan, np.diag(inverse))
            for inverse in self._inverses(rows)
        )
        if self.form.is_squares:
            return np.asarray(np.fmax(observed, expected))
        return np.where(np.isnan(observed), expected, observed)

    def _expected(self, rows: Sequence[str], columns: Sequence[str] = ()) -> Curvature:
        return self.surface([*rows, *columns]).expected(len(rows))

    def _inverses(self, names: Sequence[str]) -> Matrix:
        """Of H and of the information, with zeros for the parameters that are redundant."""
        places = np.delete(np.arange(len(names)), self._flat(names)[1]).tolist()
        kept, inverses = tuple(names[k] for k in places), np.zeros((2, len(names), len(names)))
        if kept:
            if kept not in (hessians := self.evaluations.hessians):
                with one_blas_thread():
                    hessians[kept] = self.surface(kept).observed()
            block = np.ix_(places, places)
            inverses[0][block] = inverse_if_definite(hessians[kept])
            inverses[1][block] = self._expected(kept).inverse(np.arange(len(kept)))
        return inverses

    def _flat(self, names: Sequence[str]) -> tuple[Mask, Indices]:
        """Which are not identified, and the places of those whose holding identifies the rest."""
        null = flat_directions(self._expected(names).expected) if names else np.zeros((0, 0))
        return involved(null), redundant(null, np.isin(names, self.parameters.nuisance))

    def _step_warnings(self, names: Sequence[str]) -> list[str]:
        surface = self.surface(names)
        pairs = zip(names, surface.derivatives(surface.values), strict=True)
        doubts = {name: each.doubt for name, each in pairs if each.doubt}
        return step_warning(f"the {self.role}", doubts, has_step=False)


def _caveats(irregular: list[str], clusters: int) -> list[str]:
    notes = []
    if irregular:
        notes.append(
            f"The standard errors may mislead for {listed(irregular)}: the Hessian is far from the "
            "information, as when the model is wrong or the data say little. Try more `starts`."
        )
    if clusters < _FEW_CLUSTERS:
        notes.append(
            f"With only {clusters} independent units, the standard errors are likely to be too "
            "small."
        )
    return notes


def _unlike_the_sandwich(
    information: Curvature, sandwich: Matrix, rows: Sequence[str]
) -> list[str]:
    plain = standard_deviations(information, information.estimated)
    with np.errstate(invalid="ignore"):
        ratios = dict(zip(rows, np.sqrt(np.diag(sandwich)) / plain, strict=True))
    far = [
        f"{name} ({ratio:.2g} times)"
        for name, ratio in ratios.items()
        if ratio > _LIKE_THE_SANDWICH or 0 < ratio < 1 / _LIKE_THE_SANDWICH
    ]
    if not far:
        return []
    return [
        "The audit's standard deviations and gains take the observations as independent and the "
        f"model as right. The sandwich, which does not, differs for {listed(far)}. Quote the fit's "
        "standard errors. If the model fits badly, only robust=True gives true sensitivities."
    ]
