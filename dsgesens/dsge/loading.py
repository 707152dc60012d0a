"""`load_model` and `load_data`"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Unpack

import pandas as pd

from dsgesens.arguments import check_count, check_flag, name_list, named_values, public
from dsgesens.dsge.calibration import Calibration, Recipe
from dsgesens.dsge.data_checks import mismatches
from dsgesens.dsge.model import Model
from dsgesens.dsge.observations import DataSource, prepare_data
from dsgesens.dsge.sample import DataOptions
from dsgesens.dsge.saved import saved_changes, starting_from_mode_file
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import warn
from dsgesens.readers.data import read_parameter_values
from dsgesens.readers.data.parameters import read_dynare_results
from dsgesens.readers.dynare import read_model
from dsgesens.readers.shipped import find_model


@public()
def load_model(
    source: str | os.PathLike[str],
    *,
    defines: Mapping[str, object] | None = None,
    parameters: Mapping[str, float] | None = None,
    parameter_file: str | os.PathLike[str] | None = None,
    steady_state: SteadyStateFunction | None = None,
    freeze_assignments: bool = True,
    ignore: Iterable[str] = (),
    estimation: int | None = None,
) -> Model:
    """Read a Dynare model file.

    Parameters
    ----------
    source
        The path of a .mod file, or a shipped model's name, such as "quickstart".
    defines
        Values of macro variables, by name.
    parameters
        Values by name, which win over `parameter_file` and the model file's assignments.
    parameter_file
        A .mat, .csv or .json file of values, which win over the model file's assignments. With
        Dynare's *_results.mat, shock sizes are read too, and derived parameters go on following.
    steady_state
        A function from a dict of the parameters to a dict of the variables, and of any parameters
        that it sets. Variables that it leaves out are found numerically.
    freeze_assignments
        Whether a parameter that is assigned from an estimated one is evaluated once, as in Dynare.
        With False it follows the estimate. Either way it follows calibrated parameters.
    ignore
        Features of the file to estimate without, such as ["order"]. One that would change the
        estimate and is not honoured otherwise stops the estimation, with an error that names it.
    estimation
        Which of the file's `estimation` commands to take, from 1. It is needed if they differ.

    Returns
    -------
    The model, for `estimate`, `audit` or its own methods.

    Examples
    --------
    >>> model = ds.load_model("quickstart", parameters={"phi": 2.0})
    >>> float(model.parameters["phi"])
    2.0
    """
    freeze_assignments = check_flag("freeze_assignments", freeze_assignments)
    estimation = None if estimation is None else check_count("estimation", estimation, 1)
    given = named_values("parameters", {} if parameters is None else parameters)
    results = None if parameter_file is None else read_dynare_results(parameter_file)
    saved, from_file = {} if results is None else results.values, {}
    if parameter_file is not None and results is None:
        from_file = read_parameter_values(parameter_file)
    definition = read_model(
        find_model(source),
        defines=defines,
        values=given,
        optional_values=from_file,
        saved_values=saved,
        external_steady_state=steady_state is not None,
        ignore=name_list("ignore", ignore),
        freeze_assignments=freeze_assignments,
        estimation=estimation,
    )
    notes = []  # they stay with every fit
    unused = [name for name in from_file if name not in definition.values_used]
    unused += results.unused((definition.at_estimation or definition).parameters) if results else []
    if unused:
        more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
        file = Path(parameter_file or "").name
        notes.append(f"{file} has values that are not used: {', '.join(unused[:8])}{more}.")
    recipe = Recipe(definition.values_used, freeze_assignments, estimation=estimation)
    calibration = earlier = Calibration.build(definition, recipe, steady_state)
    if definition.at_estimation is not None:
        calibration = Calibration.build(definition.at_estimation, recipe, steady_state)
        before, after = earlier.parameters, calibration.parameters
        if changed := [n for n, v in after.items() if v != before.get(n, 0) and not math.isnan(v)]:
            notes.append(
                f"{definition.name}: values change before '{definition.command}' "
                f"({', '.join(changed[:8])}). Estimation and the audit use the new ones, and the "
                "solution those at the first 'stoch_simul'."
            )
    changes, unexplained = saved_changes(calibration, saved, given) if saved else ({}, [])
    calibration = starting_from_mode_file(calibration.noting([*notes, *unexplained]))
    model = Model(calibration, earlier if definition.at_estimation else None)
    model = model.with_parameters(changes) if changes else model
    warn(*dict.fromkeys([*definition.warnings, *model._calibration.notes()]))
    return model


@public(DataOptions)
def load_data(
    source: DataSource | None, model: Model, **options: Unpack[DataOptions]
) -> pd.DataFrame:
    """Read a model's observables, and warn of a mean or scale that is far from the model's.

    Parameters
    ----------
    source
        A data file, a DataFrame or a dict of series; or None for the model's own datafile.
    model
        Its varobs name the series to read.

    Returns
    -------
    The sample, with a column for each observable, before any logs or demeaning. The model file's
    `first_obs` and `nobs` are not applied to it a second time.

    Examples
    --------
    >>> data = ds.load_data(None, model, sample="1985Q1:2007Q4")
    >>> len(data)
    92
    """
    calibration = model._calibration
    frame, sample = prepare_data(calibration, source, dict(options))
    evaluator = calibration.evaluator(sample.options.loglinear)
    warn(*mismatches(evaluator, calibration.starts, sample))
    return frame
