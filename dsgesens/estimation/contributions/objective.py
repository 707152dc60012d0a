"""A sum over observations of a user's squared residuals, or log-likelihoods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from dsgesens.arrays import Indices, Mask, Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.black_box import BlackBox, Call
from dsgesens.estimation.contributions.expansion import Expansion
from dsgesens.estimation.contributions.search import ContributionSearch
from dsgesens.estimation.fit_pages import without_errors
from dsgesens.estimation.moments.second_order import extrapolated
from dsgesens.estimation.objective import (
    Assessment,
    Held,
    Information,
    Objective,
    Optimum,
    Score,
    Show,
    digest,
    silent,
)
from dsgesens.measures.curvature import (
    Curvature,
    ExactCurvature,
    completed,
    inverse_if_definite,
    spanning,
    standard_deviations,
)
from dsgesens.measures.freeing import Sandwich
from dsgesens.numerics.differences import step_warning
from dsgesens.numerics.line import Evaluate
from dsgesens.numerics.null_space import flat_directions, involved, redundant
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.sentences import listed

_FEW_CLUSTERS = 30
# Ratios of standard errors: the Hessian's to the information's, and the sandwich's to the latter.
_IRREGULAR, _LIKE_THE_SANDWICH = 1.5, 1.25


@dataclass(frozen=True, eq=False, kw_only=True)
class Contributions(Objective):
    """Its value is the log-likelihood; for least squares, that of normal errors."""

    call: Call
    least_squares: bool
    clusters: Indices | None
    # What is known at its own values:
    known_terms: Vector | None = None
    expansion: Expansion | None = None
    sandwich: pd.DataFrame | None = None  # the covariance of a fit's estimates

    most_iterations: ClassVar = 300

    @property
    def role(self) -> str:
        return "residuals" if self.least_squares else "loglikelihoods"

    @cached_property
    def terms(self) -> Vector:
        return (
            BlackBox(self.call)(self.parameters.x) if self.known_terms is None else self.known_terms
        )

    def at(self, changes: Mapping[str, float]) -> Self:
        return replace(super().at(changes), known_terms=None, expansion=None, sandwich=None)

    def value(self) -> float:
        terms = self.terms
        if self.least_squares:
            return -0.5 * len(terms) * float(np.log(terms @ terms / len(terms) + 1e-300))
        return float(terms.sum())

    def reported_value(self) -> float:
        return float(self.terms @ self.terms if self.least_squares else self.terms.sum())

    def maximise(self, start: Mapping[str, float] | None = None, show: Show = silent) -> Optimum:
        first = self.at(self.parameters.clipped(start)) if start else self
        x = first.parameters.x
        if (
            start is None and self.parameters.nuisance
        ):  # or a poor guess at them drags the rest far away
            x = first._search(self.parameters.nuisance, show).approach(x)
        search = first._search(self.parameters.estimated, show)
        with one_blas_thread():
            return self._optimum(*search.run(x), search.obstacles)

    def as_given(self) -> Optimum:
        search = self._search(self.parameters.estimated, silent)
        return self._optimum(*search.as_given(self.parameters.x), [])

    def assess(self, optimum: Optimum) -> Assessment:
        """The clustered sandwich. Its bread is the Hessian, as the model is in doubt here."""
        names = pd.Index(self.parameters.estimated)
        found = self._expanded(list(names))
        free = np.flatnonzero(~names.isin(optimum.at_bounds))
        unidentified = np.zeros(len(names), np.bool_)
        unidentified[free], spare = self._flat(list(names[free]))
        kept, scores = np.delete(free, spare), found.scores(self.clusters)
        influence, irregular = np.full(scores.shape, np.nan), np.zeros_like(unidentified)
        failure = optimum.failure
        if len(kept):
            part = found.subset(kept)
            inverse = inverse_if_definite(part.observed(self._evaluator(), self.parameters.box()))
            influence[:, kept] = scores[:, kept] @ inverse
            expected = inverse_if_definite(part.information(len(kept)).matrix)
            ratios = np.sqrt(np.diag(inverse) / np.diag(expected))
            irregular[kept] = np.maximum(ratios, 1 / ratios) > _IRREGULAR
            if np.isnan(inverse).any():
                cause = "the Hessian is not negative definite, so this is no maximum"
                failure = failure or f"The search did not converge: {cause}."
        influence[:, unidentified] = np.nan
        notes = [f"It met this on its way: {each}" for each in optimum.obstacles if failure]
        notes += self._step_warnings(list(names))
        notes += without_errors(optimum.at_bounds, list(names[unidentified]), "data")
        notes += _caveats(list(names[irregular & ~unidentified]), len(influence))
        errors = np.where(unidentified, np.inf, np.linalg.norm(influence, axis=0))
        covariance = influence.T @ influence
        return Assessment(errors, optimum.at_bounds, failure, notes, covariance, influence)

    def expanded(self, rows: Sequence[str], columns: Sequence[str]) -> Self:
        if not np.allclose(self.at({}).terms, self.terms, 1e-6, 1e-9):
            raise DsgesensError(
                f"The {self.role} at the estimates are not what they were in the fit. The data or "
                "the functions have changed, or they draw random numbers. Estimate again."
            )
        names = list(dict.fromkeys([*self.parameters.estimated, *rows, *columns]))
        return replace(self, expansion=self._expanded(names))

    def held(self, rows: Sequence[str], columns: Sequence[str]) -> Held:
        spare = [rows[k] for k in self._flat(rows)[1] if rows[k] in self.parameters.nuisance]
        if not spare:
            return Held()
        note = f"The audit holds {listed(spare)} fixed, as the data do not identify that."
        return Held(redundant=spare, warnings=[note])

    def information(self, rows: Sequence[str], columns: Sequence[str]) -> Information:
        information = self._expanded([*rows, *columns]).information(len(rows))
        notes = self._step_warnings([n for n in columns if n not in self.parameters.estimated])
        notes += _unlike_the_sandwich(information, self.covariance(rows, columns), rows)
        return Information(information, information, information.expected, notes)

    def hessian(self, rows: Sequence[str], columns: Sequence[str]) -> ExactCurvature:
        found, evaluate = self._expanded([*rows, *columns]), self._evaluator(self.running.progress)
        base, box = found.information(len(rows)), self.parameters.box()
        with one_blas_thread():
            near, wide = (found.second_differences(evaluate, box, k) - base.matrix for k in (1, 2))
        term, notes = extrapolated(base, near, wide, has_step=False)
        return ExactCurvature(Curvature(base.matrix + term, base.expected, len(rows)), notes)

    def score(self, rows: Sequence[str], columns: Sequence[str]) -> Score:
        found = self._expanded([*rows, *columns])
        scores, expected = found.scores(self.clusters), found.information(len(rows)).expected
        return Score(found.gradient, Sandwich(expected, scores.T @ scores, expected))

    def covariance(self, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
        if self.sandwich is not None and not self.sandwich.index.isin(columns).any():
            known: Matrix = self.sandwich.loc[list(rows), list(rows)].to_numpy()
            if not np.isnan(known).any():
                return known
        # With some of the fit's estimates held, the rest have a sandwich of their own.
        return self._covariances(rows)["observed"][1]

    def dispersion(self, rows: Sequence[str]) -> Vector:
        """Where residuals turn in a parameter, the Hessian's is far too small, but not J'J's."""
        with np.errstate(invalid="ignore", divide="ignore"):
            observed, expected = (
                np.diag(sandwich) / np.diag(inverse)
                for inverse, sandwich in self._covariances(rows).values()
            )
        if self.least_squares:
            return np.asarray(np.fmax(observed, expected))
        return np.where(np.isnan(observed), expected, observed)

    def provenance(self, names: Sequence[str]) -> dict[str, Any]:
        """The data are inside the user's function, so its values at the estimates stand in."""
        return {
            "contributions_sha256": digest(self.terms),
            "clusters_sha256": digest(self.clusters),
            "method": self.search.method,
            **super().provenance(names),
        }

    @cached_property
    def _known_covariances(self) -> dict[tuple[str, ...], dict[str, tuple[Matrix, Matrix]]]:
        return {}

    def _covariances(self, rows: Sequence[str]) -> dict[str, tuple[Matrix, Matrix]]:
        """The inverse curvature and the sandwich, from the Hessian and from the information."""
        if tuple(rows) not in self._known_covariances:
            found = self._expanded(rows)
            information = found.information(len(rows))
            kept, unidentified = spanning(information, information.estimated)
            observed = found.subset(kept).observed(self._evaluator(), self.parameters.box())
            inverses = {
                "observed": inverse_if_definite(observed),
                "expected": information.inverse(kept),
            }
            scores, pairs = found.scores(self.clusters)[:, kept], {}
            for kind, inverse in inverses.items():
                half = scores @ inverse
                whole = (completed(each, kept, unidentified) for each in (inverse, half.T @ half))
                pairs[kind] = next(whole), next(whole)
            self._known_covariances[tuple(rows)] = pairs
        return self._known_covariances[tuple(rows)]

    def _evaluator(self, progress: bool = False) -> Evaluate:
        """In this process by default, as most models solve faster than a task can travel."""
        workers, scheduler, _ = self.running
        box = BlackBox(self.call, workers, scheduler, progress)
        box.remember(self.parameters.x, self.terms)
        if workers in (None, 1) and scheduler is None:
            return lambda points: [box.many([x])[0] for x in points]
        return box.many

    def _search(self, names: Sequence[str], show: Show) -> ContributionSearch:
        most = self.search.max_iterations or self.most_iterations
        box, places = self.parameters.box(), self.parameters.places(names)
        return ContributionSearch(self._evaluator, self.least_squares, box, places, most, show)

    def _optimum(self, found: Expansion, failure: str | None, obstacles: list[str]) -> Optimum:
        names = self.parameters.estimated
        theta, box = found.x[found.places], self.parameters.box(names)
        there = self.at(dict(zip(self.parameters.values, found.x.tolist(), strict=True)))
        there = replace(there, known_terms=found.contributions, expansion=found)
        at_bounds = list(pd.Index(names)[(theta <= box.lower) | (theta >= box.upper)])
        return Optimum(there, there.value(), at_bounds, failure, None, obstacles)

    def _expanded(self, names: Sequence[str]) -> Expansion:
        """From what is known, and by new differences in the rest."""
        places, old = self.parameters.places(names), self.expansion
        columns = {} if old is None else dict(zip(old.places, old.columns, strict=True))
        if new := [place for place in places if place not in columns]:
            evaluate, box = self._evaluator(self.running.progress), self.parameters.box()
            with one_blas_thread():
                more = Expansion.of(evaluate, self.least_squares, box, self.parameters.x, new)
            columns |= dict(zip(new, more.columns, strict=True))
        chosen = [columns[place] for place in places]
        return Expansion(self.least_squares, self.parameters.x, places, self.terms, chosen)

    def _flat(self, names: Sequence[str]) -> tuple[Mask, Indices]:
        """Which are not identified, and the places of those whose holding identifies the rest."""
        null: Matrix = np.zeros((0, 0))
        if names:
            null = flat_directions(self._expanded(names).information(len(names)).expected)
        return involved(null), redundant(null, np.isin(names, self.parameters.nuisance))

    def _step_warnings(self, names: Sequence[str]) -> list[str]:
        pairs = zip(names, self._expanded(names).columns, strict=True)
        doubts = {name: column.doubt for name, column in pairs if column.doubt}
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
