"""`Model`: a model file with values for its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import name_list, named_values
from dsgesens.dsge.calibration import Calibration
from dsgesens.dsge.density import KalmanLikelihood
from dsgesens.dsge.likelihood import Likelihood
from dsgesens.dsge.observations import DataSource, prepare_data
from dsgesens.dsge.sample import Sample, with_options
from dsgesens.dsge.solution import Smoothed, Solution, smooth_sample
from dsgesens.dsge.solver.evaluator import Evaluator
from dsgesens.dsge.solver.steady_state import ambiguity
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.priors import JointPrior
from dsgesens.estimation.search import required_priors


class Model:
    """Made by `load_model`, and never changed.

    `**options` are those of Dynare's `estimation` command, which default to the file's.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._definition = calibration.definition

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {len(self.variables)} variables, {len(self.shocks)} shocks, "
            f"{len(self.estimated)} estimated and {len(self.calibrated)} calibrated parameters>"
        )

    @property
    def name(self) -> str:
        return self._definition.name

    @property
    def variables(self) -> list[str]:
        return list(self._definition.variables)

    @property
    def shocks(self) -> list[str]:
        return list(self._definition.shocks)

    @property
    def observables(self) -> list[str]:
        return list(self._definition.observables)

    @property
    def estimated(self) -> list[str]:
        return list(self._calibration.starts)

    @property
    def calibrated(self) -> list[str]:
        """Parameters fixed by hand: neither estimated, nor derived from others."""
        return self._calibration.calibrated()

    @property
    def parameters(self) -> pd.Series:
        """The file's values, derived ones included. Shock sizes of 0 or 1 are left out."""
        calibration = self._calibration
        values = {
            n: v for n, v in calibration.parameters.items() if not calibration.is_convention(n)
        }
        return pd.Series(values, dtype=float, name="value")

    @property
    def starting_values(self) -> pd.Series:
        """Where estimation starts."""
        return pd.Series(dict(self._calibration.starts), dtype=float, name="start")

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        """A new model. For an estimated parameter the value is also its starting value."""
        return Model(self._calibration.changed(named_values("parameters", values)))

    def solve(self) -> Solution:
        return self._solved(self._calibration.evaluator())

    def log_prior(self) -> float:
        """The log-density of the priors at the model's values."""
        prior = JointPrior(required_priors(self._definition.estimated))
        return prior.expansion(self.parameters[self.estimated].to_numpy())[0]

    def likelihood(
        self,
        data: DataSource | None = None,
        parameters: Iterable[str] | None = None,
        **options: Any,
    ) -> Likelihood:
        """The log-likelihood as a function of `parameters`, by default the estimated ones."""
        prepared = prepare_data(self._calibration, data, options)
        return self._likelihood(Sample.of(prepared.frame, prepared.options), parameters)

    def information(
        self,
        periods: int,
        parameters: Iterable[str] | None = None,
        *,
        kind: str = "exact",
        means: bool = True,
        **options: Any,
    ) -> pd.DataFrame:
        """Fisher information of a complete sample, by default about the estimated parameters.

        `kind="limit"` gives the large-sample limit per period, times the periods.
        """
        likelihood = self._likelihood(self._without_data(periods, options), parameters)
        return likelihood.information(kind=kind, means=means)

    def smooth(self, data: DataSource | None = None, **options: Any) -> Smoothed:
        """Expected variables, shocks and measurement errors, given the whole sample."""
        prepared = prepare_data(self._calibration, data, options)
        sample = Sample.of(prepared.frame, prepared.options)
        return smooth_sample(self._density(sample, []), prepared.frame.index)

    def _solved(self, evaluator: Evaluator) -> Solution:
        point = evaluator.solve(evaluator.nodes([]), np.zeros(0))
        if note := ambiguity(point.program, point.values):
            warn(note)
        return Solution(point)

    def _without_data(self, periods: int, options: dict[str, Any]) -> Sample:
        chosen = with_options(self._definition.options, options)
        return Sample.without_data(periods, len(self.observables), chosen)

    def _density(self, sample: Sample, names: list[str]) -> KalmanLikelihood:
        self._calibration.check_names(names)
        density = KalmanLikelihood(
            self._calibration.solving(sample.options.loglinear), sample, names
        )
        if self._calibration.outgrows_formulas:
            density.notes.append(
                "The given steady state solves the model at the file's values but not at these, so "
                "here it is found numerically."
            )
        return density

    def _likelihood(self, sample: Sample, parameters: Iterable[str] | None) -> Likelihood:
        names = self.estimated if parameters is None else name_list("parameters", parameters)
        if sample.hypothetical and not names:
            raise DsgesensError(f"{self.name} estimates nothing, so name the parameters.")
        density, starts = self._density(sample, names), self._calibration.starts
        start = [starts.get(name, value) for name, value in zip(names, density.values, strict=True)]
        return Likelihood(density, np.array(start))
