"""The likelihood of a DSGE model as an objective, with its priors at a posterior mode."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice
from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge.calibration import Calibration
from dsgesens.dsge.data_checks import mismatches
from dsgesens.dsge.endogenous_prior import EndogenousPrior
from dsgesens.dsge.heteroskedastic import Regimes
from dsgesens.dsge.information import KINDS, KalmanSurface, information
from dsgesens.dsge.measurement import Means
from dsgesens.dsge.observations import DATA_FILE
from dsgesens.dsge.of_model import OfModel, bounds_by_name, lines_of, natural_bounds
from dsgesens.dsge.sample import Sample, series_means, shaping_options
from dsgesens.dsge.solver.evaluator import Evaluator
from dsgesens.dsge.solver.simulation import Simulator
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.estimation.objective import (
    Description,
    Held,
    Information,
    Parameters,
    Simulating,
    rounded,
)
from dsgesens.estimation.posterior import LogPosterior
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.measures.curvature import Curvature, covariance
from dsgesens.report.sentences import held_sentence

_FAILED_SEARCH, _FAILED_TO_FOLLOW = 30.0, 3.0  # in gradients, for a steady state
_SHORT, _SETTLING = 12, 4  # periods of a short sample, and before it


def kalman_surface(calibration: Calibration, sample: Sample, names: Sequence[str]) -> KalmanSurface:
    calibration.check_names(names)
    surface = KalmanSurface(calibration.solving(sample.options.loglinear), sample, names)
    if calibration.outgrows_formulas:
        surface.notes.append(
            "The given steady state solves the model at the file's values but not at these, so "
            "here it is found numerically."
        )
    definition = calibration.definition
    trended = [name in definition.trends for name in definition.observables]
    if sample.options.prefilter and np.isnan(sample.values[:, trended]).any():
        surface.notes.append(
            "prefilter centres each trend on the periods in which its series is observed. Dynare "
            "centres it on all periods, so its results will differ."
        )
    if definition.command == "method_of_moments":
        surface.notes.append(
            f"{definition.name} estimates by method_of_moments. The likelihood is "
            "another estimator, with other results. For the file's own, use --method moments or "
            "matching_problem."
        )
    return surface


@dataclass(frozen=True, eq=False, kw_only=True)
class DsgeLikelihood(OfModel, SmoothObjective, Simulating):
    sample: Sample
    data: pd.DataFrame | None  # None if the sample is only planned, or was simulated
    whole: Sample | None = None  # the sample before `without` left something out
    # The first point to be solved. All others start from it, whatever the order of the calls.
    anchor: KalmanSurface | None = None
    # The curvature behind Iskrev's measures
    kind: str = "exact"
    with_means: bool = True
    with_prior: bool = False

    @classmethod
    def of(
        cls, calibration: Calibration, sample: Sample, data: pd.DataFrame | None, is_mode: bool
    ) -> Self:
        definition, estimated = calibration.definition, list(calibration.starts)
        bounds = bounds_by_name(definition, calibration.values, estimated, is_mode)
        return cls(
            name=definition.name,
            parameters=Parameters(calibration.values, estimated, bounds),
            warnings=calibration.notes(),
            base=calibration,
            lines=lines_of(definition),
            is_mode=is_mode,
            sample=sample,
            data=data,
        )

    def surface(self, names: Sequence[str]) -> KalmanSurface:
        if self.anchor is None:
            return kalman_surface(self.calibration, self.sample, names)
        first = self.anchor.evaluator
        inputs = Evaluator.at(first.program, self.parameters.values, first.function).values
        surface, own = self.anchor.moved(names, inputs, self.sample), self.base.values
        fixed = self.parameters.values.keys() - {*names, *self.parameters.estimated}
        moved = any(self.parameters.values[name] != own[name] for name in fixed)
        return surface.recalibrated() if moved else surface

    @property
    def has_endogenous_prior(self) -> bool:
        """As in Dynare, it counts even in a file that has no other priors."""
        return self.base.definition.endogenous_prior and (self.is_mode or not self._has_priors)

    @property
    def failure_cost(self) -> float:
        """A numerical search for a steady state tries every method before it gives up."""
        definition = (self.anchor.evaluator.program if self.anchor else self.base).definition
        return 0.0 if definition.linear or definition.steady_state_is_given else _FAILED_SEARCH

    @cached_property
    def is_slow(self) -> bool:
        program = self.calibration.program()
        try:
            x = self.calibration.evaluator().values[program.inputs]
            moving = np.isin(program.free, self.parameters.estimated)
            return program.code is not None and program.code.is_run_often(x, moving)
        except SolutionError:  # the code fails here, and is run again wherever it does
            return True

    def for_scouts(self) -> LogPosterior:
        """A scout can do without a point whose steady state is hard to find."""
        posterior = self.posterior()
        assert isinstance(posterior.surface, KalmanSurface)
        posterior.surface.is_hurried = True
        return replace(posterior, failure_cost=min(posterior.failure_cost, _FAILED_TO_FOLLOW))

    def criterion(self, names: Sequence[str]) -> KalmanSurface:
        return self._with_endogenous(names) if self.has_endogenous_prior else self.surface(names)

    def endogenous_information(self, names: Sequence[str]) -> Matrix:
        if not self.has_endogenous_prior:
            return super().endogenous_information(names)
        surface = self.criterion(names)
        return surface.prior_information(surface.values, np.diag(self._known(names)) == 0)

    def short_sample(self) -> tuple[KalmanSurface, float] | None:
        """There is none where some periods say much more than others."""
        definition, (periods, width) = self.base.definition, self.sample.values.shape
        if definition.trends or definition.heteroskedastic or self.has_endogenous_prior:
            return None
        if periods < 2 * (_SHORT + _SETTLING):
            return None
        options = replace(self.sample.options, presample=_SETTLING)
        sample = Sample.without_data(_SHORT + _SETTLING, width, options)
        surface = self.surface(self.parameters.estimated).with_gaps(sample)
        surface.regimes = Regimes(surface.evaluator.program, sample)
        return surface, _SHORT / periods

    def observations(self) -> pd.DataFrame | None:
        return self.data

    def without(self, series: Sequence[int] = (), periods: Sequence[int] = ()) -> Self:
        """As if the user had blanked them, so `prefilter` takes the means of what is left."""
        options = self.sample.options
        values = (self._simulation[2] if self.sample.hypothetical else self.sample.values).copy()
        values[:, list(series)], values[list(periods)] = np.nan, np.nan
        rest = Sample.of(pd.DataFrame(values), replace(options, logdata=True))  # no second log
        rest = replace(rest, options=options, removed=self.sample.removed + rest.removed)
        anchor = self.anchor and self.anchor.with_gaps(rest)
        data = None if self.data is None else self.data.mask(np.isnan(values))
        return replace(self, sample=rest, data=data, whole=self.whole or self.sample, anchor=anchor)

    def check_names(self, names: Sequence[str]) -> None:
        self.base.check_names(names)

    def prepared(self) -> tuple[Self, list[str]]:
        self.check_start()
        names = self.parameters.estimated
        anchor = kalman_surface(self.base, self.sample, names)
        # Solving at the start checks the steady state's formulas in these parameters.
        anchor.value(np.array([self.parameters.values[name] for name in names]))
        ready, priors = super(DsgeLikelihood, replace(self, anchor=anchor)).prepared()
        units = mismatches(anchor.evaluator, self.base.starts, self.sample)
        if self.has_endogenous_prior and not self.is_mode:
            priors.append(
                f"{self.name} has no priors but endogenous_prior. As in Dynare, the estimates "
                "maximise the likelihood times that prior, so they are not those of maximum "
                "likelihood. For those, pass --ignore endogenous_prior."
            )
        if self.search.starts is None and not self.is_fitted and self.is_slow:
            priors.append(
                f"The search has no seeded starts, as the MATLAB code of {self.name} must be run "
                "again at most values. To look for a higher optimum, pass --starts 10."
            )
        return ready, [*anchor.notes, *units, *priors]

    @cached_property
    def candidates(self) -> list[str]:
        """Those that an audit takes as calibrated, if it does not take them as estimated."""
        return [*self.base.calibrated(), *self.base.starts]

    def differentiable(self, names: Sequence[str]) -> list[str]:
        surface = self.surface(names)
        finite = surface.tangents(surface.solve(surface.values), surface.values).finite
        return [name for name, keep in zip(names, finite, strict=True) if keep]

    def measured(self, information: str, means: bool, prior: bool, robust: bool) -> Self:
        """With the user's choice of the curvature behind Iskrev's measures."""
        check_choice("information", information, KINDS)
        if robust and (information == "limit" or not means or (prior and not self.counts_priors)):
            raise DsgesensError(
                "robust takes the curvature of what the fit maximised, with the priors only at a "
                "posterior mode. Leave out information, means and prior."
            )
        return replace(self, kind=information, with_means=means, with_prior=prior)

    def anchored(self, names: Sequence[str]) -> Self:
        """Solved at its values, so that it is quick to solve with these parameters changed."""
        anchor = kalman_surface(self.calibration, self.sample, names)
        anchor.solve(anchor.values)
        return replace(self, anchor=anchor)

    def expanded(self, rows: Sequence[str], columns: Sequence[str]) -> Self:
        return super(DsgeLikelihood, self.anchored([*rows, *columns])).expanded(rows, columns)

    def held(self, rows: Sequence[str], columns: Sequence[str]) -> Held:
        """Those with no effect, unless their priors count or no other would be left."""
        sizes = np.diag(self._known(rows))
        if self.with_prior and self._has_priors and not sizes.all():
            sizes = sizes + self._prior_expansion(rows, [])[1].clip(0)
        idle = [name for name, size in zip(rows, sizes, strict=True) if size == 0]
        if not 0 < len(idle) < len(rows):
            return Held()
        return Held(
            idle, warnings=[held_sentence(idle, "observables", self._silencing(idle, rows))]
        )

    def information(self, rows: Sequence[str], columns: Sequence[str]) -> Information:
        surface = self.surface([*rows, *columns])
        matrix = fisher = self._known(surface.names)
        if (self.kind, self.with_means) != ("exact", True):
            matrix = information(surface, surface.values, self.kind, self.with_means)
        is_observed = self.kind == "observed"
        from_data = fisher if is_observed else matrix
        expected, prior = from_data, np.zeros(len(matrix))
        is_endogenous = self.with_prior and self.base.definition.endogenous_prior
        if is_endogenous:
            both = self._with_endogenous(surface.names)
            added = both.prior_information(both.values, np.diag(fisher) == 0)
            expected = expected + added
            matrix = information(both, both.values, "observed") if is_observed else expected
        if self.with_prior and (self._has_priors or not is_endogenous):
            prior = self._prior_expansion(rows, columns)[1]
        found = Curvature(matrix + np.diag(prior), expected + np.diag(prior.clip(0)), len(rows))
        is_exact = is_observed and self.is_fitted and self.with_prior == self.counts_priors
        return Information(found, found, from_data, surface.notes, is_exact)

    @property
    def description(self) -> Description:
        periods = len(self.sample.values)
        return replace(
            super().description,
            curvature={
                "information": self.kind,
                "means": self.with_means,
                "prior": self.with_prior,
            },
            setting=f"At the model's values, for a sample of {periods} periods.",
            evidence="observables",
            remedy="Calibrate one of each set: name it under --calibrated, or take it out of "
            "estimated_params. If they have priors, --prior lets those identify them.",
            periods=periods,
            data_file=None if self.data is None else self.data.attrs.get(DATA_FILE),
            observables=list(self.base.definition.observables),
        )

    def rebased(self, base: Calibration) -> Self:
        return replace(super().rebased(base), anchor=None, guide=None)

    def provenance(self, names: Sequence[str]) -> dict[str, Any]:
        recipe, searched = self.base.recipe, self.is_fitted and not self.search.given
        estimated = self.base.starts if self.is_fitted else {}
        given = {**recipe.loaded_with, **recipe.changes}
        return {
            "model_sha256": hashlib.sha256(self.base.definition.whole_text.encode()).hexdigest(),
            "data_sha256": None if self.data is None else _data_hash(self.data),
            "method": self._method if self.is_fitted else None,
            "seed": self.search.seed if searched else None,
            "starts": self.search.starts if searched else None,
            "options": shaping_options(self.sample.options),
            "set_parameters": {name: v for name, v in given.items() if name not in estimated},
            "freeze_assignments": bool(self.base.evaluated_once()),
            **self.base.choices(),
        }

    def simulate(self, seed: int) -> Self:
        """With the length, missing values, logs, trends and demeaning of its own sample."""
        (draw, observed, means), pattern = self._simulation, self.sample
        path, errors = draw(len(means), seed)
        values: Matrix = np.ascontiguousarray(path[:, observed] + means + errors)
        values[np.isnan(pattern.values)] = np.nan
        if pattern.options.prefilter:
            values -= series_means(values)
        return replace(self, sample=replace(pattern, values=values, hypothetical=False), data=None)

    def samples_in_words(self) -> str:
        estimator = "the posterior mode" if self.is_mode else "maximum likelihood"
        return f"Samples of {len(self.sample.values)} periods, estimated by {estimator}."

    def sampling_deviations(self, rows: Sequence[str], freed: Sequence[str]) -> Vector:
        """A prior adds to the curvature. Only an endogenous one adds to the score's variance."""
        fisher = self._known([*rows, *freed])
        excess = np.zeros(fisher.shape)  # of that variance over the curvature
        if self.has_endogenous_prior:
            surface, has_effect = self.surface([*rows, *freed]), np.diag(fisher) != 0
            tangents = surface.tangents(surface.solve(surface.values), surface.values)
            added, spread = self._endogenous().in_samples(surface.started(tangents)[1])
            exact_zeros = np.outer(has_effect, has_effect)
            fisher, excess = fisher + added * exact_zeros, (spread - added) * exact_zeros
        prior = self._prior_expansion(rows, freed)[1] if self.is_mode else np.zeros(len(fisher))
        curvature = Curvature(fisher + np.diag(prior), fisher + np.diag(prior.clip(0)), len(rows))
        inverse = covariance(curvature, curvature.everything)
        if not np.isfinite(inverse).all():
            return np.full(len(fisher), np.nan)
        return np.sqrt(np.diag(inverse + inverse @ (excess - np.diag(prior)) @ inverse).clip(0))

    def fingerprint(self, names: Sequence[str], seed: int) -> dict[str, Any]:
        calibration, pattern, by_function = self.base, self.sample, []
        if calibration.function is not None:
            deviations = np.nanstd(self.simulate(seed).sample.values, axis=0)
            by_function = [*deviations, *self._simulation[2][0], *np.diag(self._known(names))]
        return {
            "model": [
                calibration.definition.whole_text,
                bool(calibration.evaluated_once()),
                rounded(by_function),
                *calibration.choices().items(),
            ],
            "parameter values": [list(calibration.values), rounded(calibration.values.values())],
            "sample": [len(pattern.values), np.argwhere(np.isnan(pattern.values))],
            "options": list(shaping_options(pattern.options).values()),
            "method": self._method,
        }

    @property
    def counts_priors(self) -> bool:
        """Whether its optimum is of more than the likelihood."""
        return self.is_mode or self.has_endogenous_prior

    @property
    def _has_priors(self) -> bool:
        return any(line.prior for line in self.base.definition.estimated)

    def _endogenous(self) -> EndogenousPrior:
        return EndogenousPrior(self.base.definition, self.sample, self.whole or self.sample)

    def _with_endogenous(self, names: Sequence[str]) -> KalmanSurface:
        surface = self.surface(names)  # a new one, or a copy
        surface.prior = self._endogenous()
        return surface

    @property
    def _method(self) -> str:
        return "mode" if self.is_mode else "ml"

    @cached_property
    def _simulation(self) -> tuple[Simulator, Any, Matrix]:
        """The solution's paths, the places of the observables in them, and their means."""
        if self.anchor is not None:
            self.anchor.value(self.anchor.values)  # the truth fixes the number of unit roots
        surface = self.surface([])
        point = surface.solve(surface.values)
        draw = Simulator(point, surface.regimes.by_period(point) if surface.regimes else None)
        return draw, point.program.observed, Means(point.program, self.sample).at(point)

    def _domain(self, name: str) -> tuple[float, float]:
        """Its other bounds come from its line of estimated_params, which a new prior replaces."""
        return natural_bounds(self.base.definition, name)

    def _silencing(self, idle: list[str], rows: Sequence[str]) -> list[str]:
        """The estimates on a bound of 0 that would, off it, give one of these an effect."""
        parameters, found = self.parameters, []
        for name in parameters.estimated if self.is_fitted else []:
            if name not in rows and abs(parameters.values[name]) < 1e-6:
                surface = kalman_surface(self.calibration.changed({name: 0.01}), self.sample, idle)
                with suppress(SolutionError):
                    found += [name] if surface.information(surface.values).any() else []
        return found


def _data_hash(data: pd.DataFrame) -> str:
    """Of the observables' names and values, so the same from any kind of file."""
    values = data.to_numpy(float) + 0.0
    canonical = np.where(np.isnan(values), np.nan, values).astype("<f8")
    return hashlib.sha256(",".join(data.columns).encode() + canonical.tobytes()).hexdigest()
