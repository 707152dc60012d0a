"""`results`: from a model, a fit or draws to a paper's tables."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from dsgesens.arguments import check_seed, positive_number, public, refuse_options
from dsgesens.arrays import Vector
from dsgesens.dsge.model import Model
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.observations import DataSource
from dsgesens.dsge.of_model import OfModel, names_in
from dsgesens.dsge.sample import DataOptions
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.fit import Estimates
from dsgesens.estimation.sampling.draws import Posterior
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.outputs.bands import Bands, Summary
from dsgesens.outputs.parameters import density_curves, parameter_table, slices
from dsgesens.outputs.paths import UsualPaths, are_correlated
from dsgesens.outputs.result import Results
from dsgesens.outputs.subject import Subject
from dsgesens.outputs.tables import SUMMARY, DataDensity, Tables
from dsgesens.report.progress import progress_line
from dsgesens.sensitivity.quantities.forms import labelled, quantity_of, vocabulary_of
from dsgesens.storage import without_nonfinite

_LEVEL = 0.9
_ORTHOGONAL = (
    "Responses and variance shares make the correlated shocks orthogonal in the order of their "
    "declaration, as Dynare does."
)
_MOST_DRAWS, _FEWEST_DRAWS = 1000, 100  # for the usual paths
_MOST_NUMBERS = 80_000_000  # of all those draws together


@public(DataOptions)
def results(
    subject: Model | Estimates | Posterior | str | os.PathLike[str],
    data: DataSource | None = None,
    quantities: Any = None,
    *,
    sd: Mapping[str, float] | None = None,
    level: float | None = None,
    variables: Iterable[str] | None = None,
    periods: int | None = None,
    forecast: int | None = None,
    seed: int = 0,
    steady_state: SteadyStateFunction | None = None,
    progress: bool = True,
    **options: Unpack[DataOptions],
) -> Results:
    """Compute the tables and figures of a paper, or the quantities that you name, with bands.

    The bands count the unknown states and future shocks, and the parameters for a fit or draws.

    Parameters
    ----------
    subject
        A model, at its values; a fit; or draws from `sample`, or their file.
    data
        As `load_data`'s source. By default a model reads its own datafile, and a fit or draws keep
        their sample. Other data change the paths and forecasts, but not the estimates.
    quantities
        As for `audit`, such as "smoothed(y, 2004Q4)". They take the place of the usual results.
    sd
        How uncertain you are of calibrated values, by name. It widens the bands, both directly and
        through the estimates.
    level
        The probability of a band; by default the file's, or else 0.9.
    variables, periods, forecast
        For the usual results: the variables, and the lengths of the responses and of the forecasts.
        By default the file's commands choose, or else they are the observables, 20 and 8.
    seed
        For what is simulated from draws: the states, the future shocks and the data density.
    progress
        Whether a long run shows its progress on standard error.

    Returns
    -------
    `Results`. Print them, `save` them as a report, `plot` them, or take their pandas objects.

    Examples
    --------
    >>> ds.results(fit).irfs.loc["e_r"]
    >>> ds.results(fit, quantities=["forecast(y, 4)", "irf(y, e_r, 0:7)"], sd={"phi": 0.2}).table
    """
    found, seed = Subject.of(subject, data, dict(options), steady_state), check_seed(seed)
    objective = found.objective
    if level is None and isinstance(objective, OfModel):
        level = objective.base.definition.reporting.level
    level = positive_number("level", _LEVEL if level is None else level, 1)
    choices = {"variables": variables, "periods": periods, "forecast": forecast}
    if quantities is not None or not isinstance(objective, OfModel):
        given = [name for name, value in choices.items() if value is not None]
        refuse_options("results other than a DSGE model's usual ones", given)
    with one_blas_thread(), progress_line(progress) as show:
        bands = partial(found.bands, sd, seed, show)
        if quantities is None:
            fields, notes = _usual(found, bands, level, seed, choices)
        else:
            vocabulary = vocabulary_of(objective, None, found.draws, seed)
            summary = bands().summary(labelled(quantity_of(quantities, vocabulary)), _ends(level))
            table = _table(summary)[SUMMARY].rename_axis("quantity")
            fields, notes = {"quantities": table}, [*summary.warnings, *_without_band(table)]
    warn(*(notes := list(dict.fromkeys([*found.notes, *notes]))))
    setting = found.setting(sd, level, fields.pop("setting", []))
    every = list(dict.fromkeys([*found.inherited, *notes]))
    tables = Tables(objective.name, found.basis, setting, level, every, **fields)
    record = {"model": objective.name, **objective.provenance(list(objective.parameters.values))}
    record["results"] = {"sd": dict(sd or {}), "level": level, "seed": seed}
    model = Model(objective.base) if isinstance(objective, OfModel) else None
    return Results(tables, partial(names_in, objective), without_nonfinite(record), model)


def _usual(
    subject: Subject, bands: partial[Bands], level: float, seed: int, choices: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    objective, fit, draws = subject.objective, subject.fit, subject.draws
    fields, notes = dict[str, Any](), list[str]()
    if isinstance(objective, OfModel):
        paths = UsualPaths.of(objective, **choices)
        most = min(_MOST_DRAWS, _MOST_NUMBERS // max(size := len(paths.at(objective)), 1))
        if most < _FEWEST_DRAWS:
            raise DsgesensError(
                f"These paths have {size:,} numbers, and the limit is "
                f"{_MOST_NUMBERS // _FEWEST_DRAWS:,}. Choose fewer variables or periods."
            )
        if not size:
            raise DsgesensError(f"{objective.name} has no data, and no shock with a variance.")
        summary = (uncertain := bands(most)).summary(paths, _ends(level), paths.decompositions)
        fields = paths.tables(_table(summary), summary.average)
        notes = [*objective.base.definition.reporting.notes, *summary.warnings]
        if subject.data_note:
            notes.append(subject.data_note)
        fields["setting"] = [_ORTHOGONAL] * are_correlated(objective)
        if draws is not None and (count := draws.values[..., 0].size) > most:
            fields["setting"] += [f"Paths and decompositions take {most:,} of the {count:,} draws."]
        if isinstance(objective, DsgeLikelihood) and "smoothed" in fields:
            index = fields["smoothed"].index.levels[1]
            values = objective.sample.values + objective.sample.removed
            fields["data"] = pd.DataFrame(values, index, objective.base.definition.observables)
    elif fit is None:
        raise DsgesensError("A problem has no results of its own. Estimate it, or name quantities.")
    else:
        uncertain = bands()
    if fit is not None:
        fields["parameters"] = parameter_table(fit, draws, level, uncertain.calibration_spreads)
        fields |= {"densities": density_curves(fit, draws), "slices": slices(fit)}
        if draws is None and fit.log_data_density is not None:
            fields["data_density"] = DataDensity(fit.log_data_density, "Laplace")
    if draws is not None:
        try:
            value, error, said = draws.data_density(seed)
            fields["data_density"] = DataDensity(value, "bridge sampling", error)
        except DsgesensError as refusal:
            said = [str(refusal)]
        notes += said
    return fields, notes


def _ends(level: float) -> Vector:
    return np.array([1 - level, 1 + level, 0.5, 1.5]) / 2


def _table(summary: Summary) -> pd.DataFrame:
    columns = [*SUMMARY, "inner_lower", "inner_upper"]
    numbers = np.column_stack([summary.value, summary.sd, *summary.quantiles])
    return pd.DataFrame(numbers + 0.0, summary.index, columns)


def _without_band(table: pd.DataFrame) -> list[str]:
    notes = []
    for label, (value, sd, *_) in table[~np.isfinite(table["sd"])].iterrows():
        reason = "a standard error or a derivative that it needs is missing"
        if np.isinf(sd):
            reason = "it moves with the level of a unit root that the data do not reveal"
        notes.append(f"{label} has no band: {reason if np.isfinite(value) else 'it is undefined'}.")
    return notes
