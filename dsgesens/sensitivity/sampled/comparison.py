"""`compare`: the asymptotic measures beside those of sampled posteriors."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, public
from dsgesens.arrays import Matrix
from dsgesens.dsge.fit import Fit, ModelDraws, fitted_likelihood
from dsgesens.dsge.model import Model, calibration_of
from dsgesens.dsge.observations import DataSource
from dsgesens.dsge.of_model import names_of
from dsgesens.dsge.sample import DataOptions
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import DataError, DsgesensError, warn
from dsgesens.estimation.posterior import required_priors
from dsgesens.estimation.sampling.chains import Freed, freed_posterior
from dsgesens.estimation.sampling.draws import Posterior
from dsgesens.measures import gains, sensitivity
from dsgesens.measures.curvature import Curvature
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.display import Displayed
from dsgesens.report.names import Labels, Names
from dsgesens.sampling import freed_priors, model_of, sample
from dsgesens.sensitivity.sampled import measures
from dsgesens.sensitivity.sampled.comparison_page import (
    ComparedMeasures,
    ComparisonResults,
    Discrepancy,
    comparison_page,
    verdict,
)
from dsgesens.sensitivity.sampled.posterior_sensitivity import sensitivity_table
from dsgesens.storage import without_nonfinite

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ASYMPTOTIC = ("fisher", "with_prior")
_ERRORS_APART = 3  # among hundreds of comparisons, two would flag several by chance
# Differences that could change a reader's conclusion: points of gain, and standard deviations.
_MATERIAL = {"gain": 10.0, "sensitivity": 0.25}
# A sampled gain of 0 is a square, so it errs upwards by more than its standard error says.
_GAIN_NOISE = 0.5


class Comparison(Displayed, key="comparison", page=comparison_page):
    """The audit's measures beside those of sampled posteriors. Made by `compare`.

    Tables have the columns `fisher` (Iskrev's, at the mode), `with_prior` (with the priors'
    curvature added), `sampled` and its Monte Carlo error `mcse`. `fisher_differs` and
    `with_prior_differs` flag a gap of more than three such errors, plus half a point for a gain.
    """

    def __init__(self, restricted: ModelDraws, unrestricted: ModelDraws) -> None:
        _check_same_problem(restricted, unrestricted)
        estimated, freed = restricted.names, list(unrestricted.settings["freed"])
        one_posterior, notes = sensitivity_table(restricted, freed)
        pairs = one_posterior.index.set_names(["estimated", "calibrated"])
        tables = {}
        with one_blas_thread():
            asymptotic = _asymptotic(restricted.fit, unrestricted.settings["freed"])
            for name, measure in _MEASURES.items():
                value, error = measures.partitioned(measure, unrestricted.values, len(estimated))
                columns = {key: each(measure).ravel() for key, each in asymptotic.items()}
                columns |= {"sampled": value.ravel(), "mcse": error.ravel()}
                tables[name] = pd.DataFrame(
                    columns, pd.Index(estimated, name="estimated") if name == "gain" else pairs
                )
        # These two need no Gaussian assumption, so they replace the partitioned covariance.
        exact = {
            "gain": measures.gains(restricted.values, unrestricted.values),
            "sensitivity": tuple(one_posterior.to_numpy().T),
        }
        for name, (value, error) in exact.items():
            moved = tables[name].rename(
                columns={"sampled": "partitioned", "mcse": "partitioned_mcse"}
            )
            moved.insert(2, "sampled", value)
            moved.insert(3, "mcse", error)
            tables[name] = moved
        warn(*notes)
        self._draws = {"restricted": restricted, "unrestricted": unrestricted}
        self._notes = notes
        self._tables = {name: _flagged(table, name) for name, table in tables.items()}

    @property
    def restricted(self) -> Posterior:
        """The draws with the calibrated parameters fixed."""
        return self._draws["restricted"].posterior

    @property
    def unrestricted(self) -> Posterior:
        """The draws with the calibrated parameters freed."""
        return self._draws["unrestricted"].posterior

    @property
    def verdict(self) -> str:
        """Whether the asymptotic audit can be trusted, in a sentence."""
        return str(self.to_dict()["verdict"])

    @property
    def warnings(self) -> list[str]:
        """Those of the fit, of both runs of the sampler, and of the comparison."""
        runs = self._draws.items()
        of_runs = [
            f"{n.capitalize()}: {w}" for n, draws in runs for w in draws.diagnostics["warnings"]
        ]
        return [*self._draws["restricted"].fit.warnings, *of_runs, *self._notes]

    @public()
    def gains(self, fixing: str = "all") -> pd.DataFrame:
        """Compare the percent of each standard deviation that calibration removes.

        Parameters
        ----------
        fixing
            "all", "each" or "pairwise", as in `Audit.gains`.

        Returns
        -------
        For "all", a row for each estimate: `sampled` compares the two posteriors, and `partitioned`
        uses the covariance of the unrestricted one alone. Otherwise a row for each (estimated,
        calibrated), and `sampled` uses that covariance.
        """
        check_choice("fixing", fixing, ("all", "each", "pairwise"))
        return self._tables["gain" if fixing == "all" else f"gain_{fixing}"].copy()

    @public()
    def sensitivity(self, scale: str = "raw") -> pd.DataFrame:
        """Compare the change in each estimate per unit change in each calibrated value.

        Parameters
        ----------
        scale
            "raw", or "sd" for the standard deviations of the unrestricted posterior.

        Returns
        -------
        A row for each (estimated, calibrated). `sampled` is from the restricted posterior, and
        `partitioned` from the covariance of the unrestricted one.
        """
        check_choice("scale", scale, ("raw", "sd"))
        table = self._tables["sensitivity"].copy()
        if scale == "sd":
            draws = self._draws["unrestricted"]
            sd = pd.Series(draws.values.std(axis=(0, 1), ddof=1), draws.names)
            rows, columns = (sd[table.index.get_level_values(k)].to_numpy() for k in (0, 1))
            numbers = table.select_dtypes(float).columns
            table[numbers] = table[numbers].mul(columns / rows, axis=0)
        return table

    @public()
    def plot(self, measure: str = "gains", ax: Axes | None = None) -> Axes:
        """Plot the sampled against the asymptotic values.

        Parameters
        ----------
        measure
            "gains" or "sensitivity".
        """
        from dsgesens.sensitivity.sampled.plots import sampled_against_asymptotic

        check_choice("measure", measure, ("gains", "sensitivity"))
        table, what = self.gains(), "gain, %"
        if measure == "sensitivity":
            table, what = self.sensitivity("sd"), "sensitivity, sd per sd"
        return sampled_against_asymptotic(table, what, ax, self._labels())

    @public()
    def plot_posteriors(self, parameter: str, ax: Axes | None = None) -> Axes:
        """Plot the two posteriors of a parameter, over each other.

        Parameters
        ----------
        parameter
            The name of an estimated parameter.
        """
        from dsgesens.sensitivity.sampled.plots import two_posteriors

        names = self._draws["restricted"].names
        check_choice("parameter", parameter, names)
        fixed, freed = (
            d.values[:, :, names.index(parameter)].ravel() for d in self._draws.values()
        )
        return two_posteriors(parameter, fixed, freed, ax, self._labels())

    def _labels(self) -> Names:
        draws = self._draws["unrestricted"]
        return names_of(calibration_of(draws.fit.model).definition, draws.names, Labels())

    def to_dict(self) -> ComparisonResults:
        """Every table as a list of rows, with None for what is undefined."""
        tables = {**self._tables, "sensitivity_sd": self.sensitivity("sd")}
        judged = {"gain": tables["gain"], "sensitivity": tables["sensitivity_sd"]}
        rows = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
        results: ComparedMeasures = {
            "model": self._draws["restricted"].fit.model.name,
            "priors": self._draws["unrestricted"].settings["freed"],
            "restricted": self._draws["restricted"].diagnostics,
            "unrestricted": self._draws["unrestricted"].diagnostics,
            "gain": rows["gain"],
            "gain_each": rows["gain_each"],
            "gain_pairwise": rows["gain_pairwise"],
            "sensitivity": rows["sensitivity"],
            "sensitivity_sd": rows["sensitivity_sd"],
            "material": {column: _material(judged, column) for column in ASYMPTOTIC},
            "imprecise": any(
                (_ERRORS_APART * table["mcse"].median() > 2 * _MATERIAL[name])
                for name, table in judged.items()
            ),
            "warnings": self.warnings,
        }
        results = without_nonfinite(results)
        return {"verdict": verdict(results), **results}


def _flagged(table: pd.DataFrame, name: str) -> pd.DataFrame:
    allowed = _ERRORS_APART * table["mcse"] + (_GAIN_NOISE if name.startswith("gain") else 0.0)
    if name == "sensitivity":  # where both are 0 but for rounding
        allowed += 1e-6 * table["partitioned_mcse"]
    gaps = {f"{column}_differs": (table[column] - table["sampled"]).abs() for column in ASYMPTOTIC}
    return table.assign(**{flag: gap > allowed for flag, gap in gaps.items()})


def _material(tables: Mapping[str, pd.DataFrame], column: str) -> list[Discrepancy]:
    """The flagged gaps that are also large, or have no asymptotic value; largest first."""
    found: list[tuple[float, Discrepancy]] = []
    for name, table in tables.items():
        size = ((table[column] - table["sampled"]).abs() / _MATERIAL[name]).fillna(np.inf)
        chosen = (table[f"{column}_differs"] & (size > 1)) | table[column].isna()
        for row, weight in zip(
            table[chosen].reset_index().to_dict("records"), size[chosen], strict=True
        ):
            gap: Discrepancy = {
                "measure": name,
                "estimated": row["estimated"],
                "calibrated": row.get("calibrated"),
                "sampled": row["sampled"],
                "asymptotic": row[column],
            }
            found.append((weight, gap))
    return [
        entry for _, entry in sorted(found, key=lambda pair: -pair[0] if pair[0] < np.inf else 0)
    ]


_MEASURES: dict[str, Callable[[Curvature], Matrix]] = {
    "gain": gains.total_gains,
    "gain_each": gains.gains_from_each,
    "gain_pairwise": gains.pairwise_gains,
    "sensitivity": sensitivity.sensitivity,
}


@public(DataOptions)
def compare(
    model: Model | Fit | Posterior | str | os.PathLike[str],
    data: DataSource | None = None,
    calibrated: Freed | None = None,
    *,
    seed: int = 0,
    unrestricted: Posterior | str | os.PathLike[str] | None = None,
    steady_state: SteadyStateFunction | None = None,
    draws: int = 1000,
    chains: int = 2,
    tune: int = 400,
    method: str = "nuts",
    target_accept: float = 0.93,
    cores: int | None = None,
    progress: bool = True,
    **options: Unpack[DataOptions],
) -> Comparison:
    """Sample with the calibrated parameters fixed and freed, and compare with the audit.

    Parameters
    ----------
    model
        A model with priors, its fit, or earlier draws with the calibration fixed, or their file.
    data
        As `load_data`'s source. A fit and draws have their own data and options.
    calibrated
        The parameters to free; by default all. Map names to priors such as "gamma_pdf, 1, 0.5", or
        list names to get a default prior. A sampled gain depends on that prior.
    seed
        That of the first run. The second has `seed + 1`.
    unrestricted
        Earlier draws with parameters freed, or their file, in place of `calibrated`.
    draws, chains, tune, method, target_accept, cores, progress
        As for `sample`, in each run.

    Returns
    -------
    The gains and sensitivities side by side, a `verdict`, and the draws of both runs.

    Examples
    --------
    Real work needs far more draws than these.

    >>> priors = {"phi": "gamma_pdf, 1, 0.5"}
    >>> ds.compare(fit, calibrated=priors, draws=20, tune=10, cores=1).gains()
    """
    sampler: dict[str, Any] = {"draws": draws, "chains": chains, "tune": tune, "method": method}
    sampler |= {"target_accept": target_accept, "cores": cores, "progress": progress}
    first = None
    if isinstance(model, Model | Fit):
        subject, steady_state = model, calibration_of(model_of(model)).function
    elif data is not None or options:
        raise DsgesensError("Draws come with their own data and options, so leave those out.")
    else:
        first = restricted_draws(model, steady_state)
        subject = first.fit

    if unrestricted is None:
        second, priors = None, priors_to_free(model_of(subject), calibrated)
    elif calibrated is not None:
        raise DsgesensError("The unrestricted draws already say what is freed, and how.")
    else:
        second = ModelDraws.of(unrestricted, steady_state)
        if not second.settings["freed"]:
            raise DataError(
                f"{second.source} frees no parameter, so it is not the unrestricted one."
            )

    if first is None:
        first = ModelDraws.of(sample(subject, data, seed=seed, **sampler, **options), steady_state)
        if first.settings["interrupted"]:
            raise Interrupted(first.posterior)
    if second is None:
        try:
            freed = sample(first.fit, seed=seed + 1, freed=priors, **sampler)
        except KeyboardInterrupt:
            raise Interrupted(first.posterior) from None
        second = ModelDraws.of(freed, steady_state)
    return Comparison(first, second)


def restricted_draws(given: Posterior, steady_state: SteadyStateFunction | None) -> ModelDraws:
    draws = ModelDraws.of(given, steady_state)
    if draws.settings["freed"]:
        raise DataError(f"{draws.source} has freed parameters. Give the restricted draws first.")
    return draws


def priors_to_free(model: Model, calibrated: Freed | None) -> dict[str, str]:
    required_priors(calibration_of(model).definition.estimated)  # before any default is announced
    priors = freed_priors(model, model.calibrated if calibrated is None else calibrated)
    if not priors:
        raise DsgesensError("No calibrated parameter is freed, so there is nothing to compare.")
    return priors


class Interrupted(KeyboardInterrupt):
    """An interrupt came before the second run had draws. The first run's are in `posterior`."""

    def __init__(self, posterior: Posterior) -> None:
        super().__init__("The restricted draws made so far are this exception's `posterior`.")
        self.posterior = posterior


def _asymptotic(fit: Fit, priors: dict[str, str]) -> dict[str, Callable[..., Matrix]]:
    """For each curvature, how to take a measure of it. A bound holds an estimate fixed."""
    posterior = freed_posterior(mode := fitted_likelihood(fit), priors)
    x, count = posterior.surface.values, len(fit.estimates)
    free = np.flatnonzero([name not in fit.at_bounds for name in posterior.surface.names])
    prior, block = posterior.prior_curvature(x)[free], np.ix_(free, free)
    fisher = both = posterior.surface.information(x)[block]
    if mode.has_endogenous_prior:
        fisher = mode.surface(posterior.surface.names).information(x)[block]

    def measuring(matrix: Matrix, expected: Matrix) -> Callable[..., Matrix]:
        def take(measure: Callable[[Curvature], Matrix]) -> Matrix:
            with np.errstate(invalid="ignore", divide="ignore"):
                found = measure(Curvature(matrix, expected, len(free) - len(priors)))
            whole = np.full((count, *found.shape[1:]), np.nan)
            whole[free[free < count]] = found
            return whole

        return take

    return {
        "fisher": measuring(fisher, fisher),
        "with_prior": measuring(both + np.diag(prior), both + np.diag(prior.clip(0))),
    }


def _check_same_problem(restricted: ModelDraws, unrestricted: ModelDraws) -> None:
    def essentials(draws: ModelDraws) -> dict[str, Any]:
        stored, model = json.loads(draws.posterior.posterior.attrs["fit"]), draws.fit.model
        return {
            "model files": stored["source"]["text"],
            "calibrated values": model.parameters[model.calibrated].to_dict(),
            "data": stored["data"]["series"],
            "options": stored["options"],
        }

    first, second = essentials(restricted), essentials(unrestricted)
    for what in first:
        if first[what] != second[what]:
            raise DataError(f"The two posteriors come from different {what}.")


def draws_of(comparison: Comparison) -> tuple[ModelDraws, ModelDraws]:
    """The restricted and the unrestricted."""
    return comparison._draws["restricted"], comparison._draws["unrestricted"]
