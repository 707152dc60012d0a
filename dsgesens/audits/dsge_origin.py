"""The origin of an audit of a DSGE likelihood."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.estimation.density import Density
from dsgesens.estimation.information import information
from dsgesens.estimation.optimiser import Box, maximise
from dsgesens.estimation.priors import JointPrior
from dsgesens.estimation.sample import Sample
from dsgesens.estimation.search import Search, bounds, required_priors
from dsgesens.fit import _STORED_OPTIONS, Fit
from dsgesens.measures.identification import flat_directions
from dsgesens.model import Model
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.origin import Origin, Refit, Score
from dsgesens.trust.subject import LikelihoodScore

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
        definition, found = self.model._definition, {}
        for name in self.values:
            if "SE_" in definition.prefix(name):
                found[name] = (0.0, math.inf)
            elif "CC_" in definition.prefix(name):
                found[name] = (-1.0, 1.0)
        found |= {p.name: bounds(definition, p, self._posterior) for p in definition.estimated}
        return {name: ends for name, ends in found.items() if ends != (-math.inf, math.inf)}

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
        search = _SearchOverSome(density, self._posterior)
        with one_blas_thread():
            x = _solvable_start(search, start)
            found = maximise(
                search.objective, search.information, x, search.box, _MOST_ITERATIONS, _quiet
            )
        slack = 1e-7 * search.box.ranges(found.x)
        held = (found.x - search.box.lower <= slack) | (search.box.upper - found.x <= slack)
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
            "options": {name: getattr(sample.options, name) for name in _STORED_OPTIONS},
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


class _SearchOverSome(Search):
    """Over the density's parameters, which may be only some of the estimated ones."""

    def __init__(self, density: Density, posterior: bool) -> None:
        definition = density.evaluator.program.definition
        by_name = {parameter.name: parameter for parameter in definition.estimated}
        self.density, self.parameters = density, tuple(by_name[n] for n in density.names)
        self.prior = JointPrior(required_priors(self.parameters)) if posterior else None
        ends = [bounds(definition, parameter, posterior) for parameter in self.parameters]
        self.box, self.last_obstacle = Box(*np.array(ends).T.copy()), None


def _solvable_start(search: Search, start: Mapping[str, float]) -> Vector:
    """The start, drawn back towards the fit's estimates until the model has a likelihood."""
    names: Sequence[str] = search.density.names
    fitted = search.density.values
    wanted = np.array([start.get(name, value) for name, value in zip(names, fitted, strict=True)])
    # It stops short of a bound, where a prior may vanish and a parameter go silent.
    step = np.clip(wanted - fitted, *search.box.reach(fitted))
    for share in (1.0, 0.75, 0.5, 0.25, 0.0):
        x = search.box.move(fitted, share * step)
        if np.isfinite(search.objective(x)[0]):
            return x
    raise SolutionError(search.last_obstacle or "The priors rule out the starting values.")


def _data_hash(fit: Fit) -> str:
    """Of the observables' names and values, so the same from any kind of file."""
    values = fit.data.to_numpy(float) + 0.0
    canonical = np.where(np.isnan(values), np.nan, values).astype("<f8")
    return hashlib.sha256(",".join(fit.data.columns).encode() + canonical.tobytes()).hexdigest()


def _quiet(iteration: int, value: float) -> None:
    pass
