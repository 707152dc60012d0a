"""The origin of an audit of a DSGE likelihood."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge.density import KalmanLikelihood
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.information import observed_hessian
from dsgesens.dsge.model import Model
from dsgesens.dsge.observations import DATA_FILE
from dsgesens.dsge.sample import shaping_options
from dsgesens.errors import DsgesensError
from dsgesens.estimation.edge import edge_reached
from dsgesens.estimation.origin import LikelihoodScore, Origin, Refit, Score
from dsgesens.estimation.priors import JointPrior, default_prior, described_prior, freed_parameter
from dsgesens.estimation.search import LogPosterior, bounds_by_name, required_priors
from dsgesens.estimation.uncertainty import assess
from dsgesens.measures.curvature import Curvature
from dsgesens.numerics.null_space import flat_directions
from dsgesens.numerics.optimiser import SearchResult
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.readers.dynare.definition import EstimatedParameter

_MOST_ITERATIONS = 2000
_NEAR = 5  # standard errors


class DsgeOrigin(Origin):
    model: Model

    def __init__(
        self,
        model: Model,
        density: KalmanLikelihood,
        information: Matrix,
        count: int,
        idle: list[str],
        fit: Fit | None,
    ) -> None:
        """`density` and its Fisher `information` are in `count` estimates, then calibrated values.

        `idle` are the estimates that the audit holds, as they have no effect.
        """
        super().__init__(model._calibration.values)
        self.model, self._fit = model, fit
        self.information = pd.DataFrame(information, density.names, density.names)
        self._rows, self._columns = list(density.names[:count]), list(density.names[count:])
        self._sample, self._idle = density.sample, idle
        self._searching = not density.evaluator.program.definition.steady_state_is_given
        self.is_mode = fit is not None and fit.method == "mode"

    def parameters(self, changes: Mapping[str, float]) -> dict[str, float]:
        return dict(self.model._calibration.changed(changes).parameters)

    def bounds(self) -> dict[str, tuple[float, float]]:
        return dict(self._bounds)

    @cached_property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        model = self.model
        return bounds_by_name(model._definition, self.values, model.estimated, self.is_mode)

    def curvature(self) -> Curvature:
        """Of what the fit maximised: the observed Hessian, and at a mode the priors' curvature."""
        names, count = self._rows + self._columns, len(self._rows)
        expected, sizes = self.information.to_numpy(), np.diag(self.information)
        density = self._density(self.model, names)
        with one_blas_thread():
            observed = observed_hessian(density, density.values, sizes)
        # A wide start gives an effect to some that have none under the model's own distribution.
        slope = density.value_and_gradient(density.values)[1]
        silent = (sizes == 0) & (np.abs(slope) * (np.abs(density.values) + 0.01) < 1e-8)
        observed[silent], observed[:, silent] = 0.0, 0.0
        bend = prior_expansion(self.model, names, count)[1] if self.is_mode else 0 * sizes
        return Curvature(observed + np.diag(bend), expected + np.diag(bend.clip(0)), count)

    def edge(self) -> str | None:
        """Says so if the fit stopped at the edge of the region in which the model solves."""
        count = len(self._rows)
        if not set(self._rows) <= set(self.model.estimated):
            return None
        search = LogPosterior.of(self._density(self.model, self._rows), self.is_mode)
        x = search.density.values
        bend = np.diag(search.prior_curvature(x).clip(0))
        return edge_reached(search, x, self.information.to_numpy()[:count, :count] + bend)

    def score(self) -> Score:
        """Of the likelihood alone, unless it takes the priors to identify the estimates."""
        if self._fit is None:
            return super().score()
        names = self._rows + self._columns
        density = self._density(self.model, names)
        slope = density.value_and_gradient(density.values)[1]
        covariance = from_data = self.information.to_numpy()
        slope[np.diag(from_data) == 0] = 0.0
        count = len(self._rows)
        if self.is_mode and flat_directions(from_data[:count, :count]).size:
            prior_slope, bend = prior_expansion(self.model, names, count)
            slope, covariance = slope + prior_slope, covariance + np.diag(bend.clip(0))
        return LikelihoodScore(slope, covariance, from_data)

    def reestimate(self, calibration: Mapping[str, float], start: Mapping[str, float]) -> Refit:
        """Estimates that the audit holds are searched over too, since a shift may move them."""
        if self._fit is None:
            return super().reestimate(calibration, start)
        density = self._density(self.model.with_parameters(calibration), self._free(self._fit))
        search = LogPosterior.of(density, self.is_mode)
        own = zip(density.names, density.values, strict=True)
        first = np.array([start.get(name, value) for name, value in own])
        found, obstacle = _climb(search, first, self.information)
        held = search.box.touches(found.x)
        return Refit(
            dict(zip(density.names, found.x.tolist(), strict=True)),
            found.failure is None,
            [name for name, flag in zip(density.names, held, strict=True) if flag],
            obstacle,
        )

    def freeing(
        self, names: list[str], sd: Mapping[str, float], priors: Mapping[str, str]
    ) -> FreedPosterior:
        """Each takes its prior from `priors`, or from its `sd`, or from the file, or by default."""
        assert self._fit is not None
        freed = {p.name: p for p in self.model._definition.estimated}
        for name in names:
            if name in priors or name in sd or name not in freed:
                text = priors.get(name) or default_prior(self.values[name], sd.get(name))
                freed[name] = freed_parameter(name, text)
        added, free = [freed[name] for name in names], self._free(self._fit)
        density = self._density(self.model, free + names)
        information = self.information.loc[self._rows + names, self._rows + names]
        return FreedPosterior(LogPosterior.of(density, True, added), added, information)

    def inputs(self) -> dict[str, Any]:
        """What a reader must know of the data and the priors."""
        parameters = self.model._definition.estimated if self.is_mode else []
        return {
            "data_file": None if self._fit is None else self._fit.data.attrs.get(DATA_FILE),
            "observables": self.model.observables,
            "priors": {parameter.name: described_prior(parameter) for parameter in parameters},
        }

    def _density(self, model: Model, names: list[str]) -> KalmanLikelihood:
        """If the audit had to search for the steady state, so does this, however small a shift."""
        density = model._density(self._sample, names)
        if self._searching:
            density.evaluator = density.evaluator.searching()
        return density

    def _free(self, fit: Fit) -> list[str]:
        strangers = [name for name in self._rows if name not in self.model.estimated]
        if strangers:
            raise DsgesensError(
                f"The audit treats {', '.join(strangers)} as estimated, but the fit did not "
                "estimate that. Add it to estimated_params and estimate again."
            )
        held = [name for name in self._idle if name in self.model.estimated]
        return self._rows + held + [name for name in fit.at_bounds if name not in self._columns]

    def provenance(self) -> dict[str, Any]:
        calibration, fit, sample = self.model._calibration, self._fit, self._sample
        search = {} if fit is None else fit._search
        estimated = self.model.estimated if fit else []
        given = {**calibration.recipe.loaded_with, **calibration.recipe.changes}
        return {
            "model_sha256": hashlib.sha256(calibration.definition.text.encode()).hexdigest(),
            "data_sha256": None if fit is None else _data_hash(fit),
            "method": None if fit is None else fit.method,
            "seed": search.get("seed"),
            "starts": search.get("starts"),
            "options": shaping_options(sample.options),
            "set_parameters": {name: v for name, v in given.items() if name not in estimated},
            "freeze_assignments": calibration.recipe.freeze_assignments,
        }


@dataclass(frozen=True)
class FreedPosterior:
    """The posterior in which some calibrated parameters are estimated too."""

    search: LogPosterior
    freed: list[EstimatedParameter]
    information: pd.DataFrame  # Fisher's, in the audit's estimates and then the freed parameters

    @property
    def priors(self) -> dict[str, str | None]:
        return {parameter.name: described_prior(parameter) for parameter in self.freed}

    def expected_curvature(self) -> Matrix:
        density = self.search.density
        bend = pd.Series(self.search.prior_curvature(density.values), density.names).clip(0)
        return np.asarray(self.information + np.diag(bend[self.information.index]))

    def reestimate(self) -> tuple[pd.Series, pd.Series]:
        """Its mode and its standard errors. Raises the reason if there is none."""
        search, names = self.search, list(self.search.density.names)
        search.check_inside(search.density.values, "the calibrated value")
        found, obstacle = _climb(search, search.density.values, self.information)
        if found.failure is None:
            with one_blas_thread():
                uncertainty = assess(search, found.x)
            if uncertainty.is_maximum:
                return pd.Series(found.x, names), pd.Series(uncertainty.standard_errors, names)
        raise DsgesensError(obstacle or "The optimiser did not converge to a maximum.")


def _climb(
    search: LogPosterior, start: Vector, known: pd.DataFrame
) -> tuple[SearchResult, str | None]:
    """With the edge that stopped it, if one did. `known` is the information at the audited values.

    That costs as much as fifty gradients, and near those values it is as good a guide as a new one.
    """
    names, audited = list(search.density.names), search.density.values
    block = known.reindex(index=names, columns=names).to_numpy()

    def information(x: Vector) -> Matrix:
        matrix = block + np.diag(search.prior_curvature(x).clip(0))
        is_near = (x - audited) @ matrix @ (x - audited) < _NEAR**2  # False if any is not known
        return matrix if is_near else search.information(x)

    with one_blas_thread():
        x = search.solvable_start(start)
        found = search.maximise(x, _MOST_ITERATIONS, information=information)
        if found.failure is not None and np.isfinite(block).all():
            found = search.maximise(found.x, _MOST_ITERATIONS)
        if found.failure is None:
            return found, None
        return found, edge_reached(search, found.x, search.information(found.x))


def prior_expansion(model: Model, names: list[str], estimated_count: int) -> tuple[Vector, Vector]:
    """Slope and curvature of the log-priors of the first names, with zeros for the rest."""
    parameters = [p for p in model._definition.estimated if p.name in names[:estimated_count]]
    if not parameters:
        raise DsgesensError(f"{model.name} gives the estimated parameters no priors.")
    chosen = [parameter.name for parameter in parameters]
    value, *derivatives = JointPrior(required_priors(parameters)).expansion(
        model.parameters[chosen].to_numpy()
    )
    if not np.isfinite(value):
        raise DsgesensError("The priors have no curvature here: a value is outside their support.")
    spread = np.zeros((2, len(names)))
    spread[:, [names.index(name) for name in chosen]] = derivatives
    return spread[0], spread[1]


def _data_hash(fit: Fit) -> str:
    """Of the observables' names and values, so the same from any kind of file."""
    values = fit.data.to_numpy(float) + 0.0
    canonical = np.where(np.isnan(values), np.nan, values).astype("<f8")
    return hashlib.sha256(",".join(fit.data.columns).encode() + canonical.tobytes()).hexdigest()
