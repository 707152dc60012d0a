"""`Model`: a model file with values for its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dsgesens.arguments import name_list, named_values, public
from dsgesens.dsge.calibration import Calibration
from dsgesens.dsge.likelihood import Likelihood
from dsgesens.dsge.objective import DsgeLikelihood, kalman_surface
from dsgesens.dsge.observations import DataSource, prepare_data
from dsgesens.dsge.sample import DataOptions, Sample, estimation_options, with_options
from dsgesens.dsge.smoothing import Smoothed, smooth_sample
from dsgesens.dsge.solution import Solution
from dsgesens.dsge.solver.evaluator import Evaluator
from dsgesens.dsge.solver.steady_state import ambiguity
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.posterior import required_priors
from dsgesens.estimation.priors import JointPrior


class Model:
    """A model file with values for its parameters. Made by `load_model`, and never changed."""

    def __init__(self, calibration: Calibration, earlier: Calibration | None = None) -> None:
        self._calibration = calibration
        self._to_solve = earlier or calibration  # at a `stoch_simul` before the `estimation`
        self._definition = calibration.definition

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {len(self.variables)} variables, {len(self.shocks)} shocks, "
            f"{len(self.estimated)} estimated and {len(self.calibrated)} calibrated parameters>"
        )

    @property
    def name(self) -> str:
        """The name of the model's file."""
        return self._definition.name

    @property
    def variables(self) -> list[str]:
        """The names of the endogenous variables."""
        return list(self._definition.variables)

    @property
    def shocks(self) -> list[str]:
        """The names of the shocks."""
        return list(self._definition.shocks)

    @property
    def observables(self) -> list[str]:
        """The names in varobs."""
        return list(self._definition.observables)

    @property
    def estimated(self) -> list[str]:
        """The names in estimated_params."""
        return list(self._calibration.starts)

    @property
    def calibrated(self) -> list[str]:
        """Parameters fixed by hand: neither estimated, nor derived from others."""
        return self._calibration.calibrated()

    @property
    def parameters(self) -> pd.Series:
        """The values for `solve`, derived ones included. Shock sizes of 0 or 1 are left out."""
        calibration = self._to_solve
        values = {
            n: v for n, v in calibration.parameters.items() if not calibration.is_convention(n)
        }
        return pd.Series(values, dtype=float, name="value")

    @property
    def starting_values(self) -> pd.Series:
        """Where estimation starts."""
        return pd.Series(dict(self._calibration.starts), dtype=float, name="start")

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        """Change some parameters' values.

        Parameters
        ----------
        values
            New values by name. For an estimated parameter the value is also its starting value.

        Returns
        -------
        A new model.
        """
        changes, earlier = named_values("parameters", values), self._to_solve
        later = self._calibration.given(changes)
        warn(*(note for note in later.definition.warnings if note not in self._definition.warnings))
        if earlier is self._calibration:
            return Model(later)
        shared = {name: v for name, v in changes.items() if name in earlier.definition.parameters}
        return Model(later, earlier.given(shared))

    def solve(self) -> Solution:
        """The first-order solution at the model's values."""
        return _solved(self._to_solve.evaluator())

    def log_prior(self) -> float:
        """The log-density of the priors at the model's values."""
        prior = JointPrior(required_priors(self._definition.estimated))
        values = self._calibration.parameters
        return prior.expansion(np.array([values[name] for name in self.estimated]))[0]

    @public(DataOptions)
    def likelihood(
        self,
        data: DataSource | None = None,
        parameters: Iterable[str] | None = None,
        **options: Unpack[DataOptions],
    ) -> Likelihood:
        """Make the log-likelihood of a sample, as a function of some parameters.

        Parameters
        ----------
        data
            As `load_data`'s source; by default the model's own datafile.
        parameters
            The names that it is a function of; by default the estimated ones.

        Returns
        -------
        A callable, which also gives its gradient and the Fisher information.

        Examples
        --------
        >>> likelihood = model.likelihood(parameters=["theta", "phi"], sample="1985Q1:2007Q4")
        >>> value, gradient = likelihood.value_and_grad([0.8, 2.0])
        """
        sample = prepare_data(self._calibration, data, dict(options))[1]
        warn(*sample.notes)
        return self._likelihood(sample, parameters)

    @public(DataOptions)
    def information(
        self,
        periods: int,
        parameters: Iterable[str] | None = None,
        *,
        kind: str = "exact",
        means: bool = True,
        **options: Unpack[DataOptions],
    ) -> pd.DataFrame:
        """Compute the Fisher information of a complete sample, at the model's values.

        No data are read, so the options that choose a file or its length have no effect, and
        `sample` is refused.

        Parameters
        ----------
        periods
            The length of the sample.
        parameters
            The names that the information is about; by default the estimated ones.
        kind
            "exact", or "limit" for the large-sample limit per period, times the periods.
        means
            Whether the information in the observables' means counts.

        Returns
        -------
        The matrix, with a row and a column for each parameter.
        """
        likelihood = self._likelihood(self._without_data(periods, dict(options)), parameters)
        return likelihood.information(kind=kind, means=means)

    @public(DataOptions)
    def smooth(self, data: DataSource | None = None, **options: Unpack[DataOptions]) -> Smoothed:
        """Run the Kalman smoother at the model's values.

        Parameters
        ----------
        data
            As `load_data`'s source; by default the model's own datafile.

        Returns
        -------
        The expected `variables`, `shocks` and `measurement_errors`, given the whole sample.

        Examples
        --------
        >>> fit.model.smooth(fit.data).shocks
        """
        frame, sample = prepare_data(self._calibration, data, dict(options))
        warn(*sample.notes)
        return smooth_sample(kalman_surface(self._calibration, sample, []), frame.index)

    def _without_data(self, periods: int, options: dict[str, Any]) -> Sample:
        chosen = with_options(estimation_options(self._definition), options)
        return Sample.without_data(periods, len(self.observables), chosen)

    def _likelihood(self, sample: Sample, parameters: Iterable[str] | None) -> Likelihood:
        names = self.estimated if parameters is None else name_list("parameters", parameters)
        if sample.hypothetical and not names:
            raise DsgesensError(f"{self.name} estimates nothing, so name the parameters.")
        density, starts = kalman_surface(self._calibration, sample, names), self._calibration.starts
        start = [starts.get(name, value) for name, value in zip(names, density.values, strict=True)]
        return Likelihood(density, np.array(start))


def _solved(evaluator: Evaluator) -> Solution:
    point = evaluator.solve(evaluator.nodes([]), np.zeros(0))
    if note := ambiguity(point.program, point.values):
        warn(note)
    return Solution(point)


def calibration_of(model: Model, to_solve: bool = False) -> Calibration:
    return model._to_solve if to_solve else model._calibration


def planned_likelihood(model: Model, periods: int, options: dict[str, Any]) -> DsgeLikelihood:
    """Of a sample that is yet to be seen."""
    return DsgeLikelihood.of(model._calibration, model._without_data(periods, options), None, False)
