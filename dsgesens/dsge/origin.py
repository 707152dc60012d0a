"""The origin of an audit of a DSGE likelihood."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.errors import DsgesensError
from dsgesens.estimation.information import information
from dsgesens.estimation.optimiser import maximise
from dsgesens.estimation.priors import JointPrior
from dsgesens.estimation.sample import Sample, shaping_options
from dsgesens.estimation.search import Search, bounds_by_name, required_priors
from dsgesens.measures.identification import flat_directions
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.origin import LikelihoodScore, Origin, Refit, Score

_MOST_ITERATIONS = 2000


class DsgeOrigin(Origin):
    model: Model

    def __init__(
        self, model: Model, sample: Sample, rows: list[str], columns: list[str], fit: Fit | None
    ) -> None:
        super().__init__(model._calibration.values)
        self.model, self._sample, self._fit = model, sample, fit
        self._rows, self._columns = rows, columns
        self._posterior = fit is not None and fit.method == "mode"

    def parameters(self, changes: Mapping[str, float]) -> dict[str, float]:
        return dict(self.model._calibration.changed(changes).parameters)

    def bounds(self) -> dict[str, tuple[float, float]]:
        model = self.model
        return bounds_by_name(model._definition, self.values, model.estimated, self._posterior)

    def score(self) -> Score:
        """Of the likelihood alone, unless it takes the priors to identify the estimates."""
        if self._fit is None:
            return super().score()
        names = self._rows + self._columns
        density = self.model._density(self._sample, names)
        slope = density.value_and_gradient(density.values)[1]
        covariance = from_data = information(density, density.values)
        slope[np.diag(from_data) == 0] = 0.0
        count = len(self._rows)
        if self._posterior and flat_directions(from_data[:count, :count]).size:
            prior_slope, bend = prior_expansion(self.model, names, count)
            slope, covariance = slope + prior_slope, covariance + np.diag(bend.clip(0))
        return LikelihoodScore(slope, covariance, from_data)

    def reestimate(self, calibration: Mapping[str, float], start: Mapping[str, float]) -> Refit:
        """Estimates on a bound are searched over too, since a shift may take them off it."""
        if self._fit is None:
            return super().reestimate(calibration, start)
        model = self.model.with_parameters(calibration)
        density = model._density(self._sample, self._free(self._fit))
        search = Search.of(density, self._posterior)
        own = zip(density.names, density.values, strict=True)
        with one_blas_thread():
            x = search.solvable_start(np.array([start.get(name, value) for name, value in own]))
            found = maximise(search.objective, search.information, x, search.box, _MOST_ITERATIONS)
        held = search.box.touches(found.x)
        return Refit(
            dict(zip(density.names, found.x.tolist(), strict=True)),
            found.failure is None,
            [name for name, flag in zip(density.names, held, strict=True) if flag],
        )

    def _free(self, fit: Fit) -> list[str]:
        strangers = [name for name in self._rows if name not in self.model.estimated]
        if strangers:
            raise DsgesensError(
                f"The audit treats {', '.join(strangers)} as estimated, but the fit did not "
                "estimate that. Add it to estimated_params and estimate again."
            )
        return self._rows + [name for name in fit.at_bounds if name not in self._columns]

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
