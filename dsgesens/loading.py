"""`load_model`"""

from __future__ import annotations

import os
from collections.abc import Mapping

from dsgesens.calibration import Calibration, Recipe, as_numbers
from dsgesens.data import read_parameter_values
from dsgesens.errors import warn
from dsgesens.language import read_model
from dsgesens.model import Model
from dsgesens.shipped import find_model
from dsgesens.solver.evaluator import SteadyStateFunction


def load_model(
    source: str | os.PathLike[str],
    *,
    defines: Mapping[str, object] | None = None,
    parameters: Mapping[str, float] | None = None,
    parameter_file: str | os.PathLike[str] | None = None,
    steady_state: SteadyStateFunction | None = None,
    freeze_assignments: bool = False,
) -> Model:
    """Read a Dynare model file, or a shipped model by its name.

    `defines` sets macro variables. `parameters`, and below them the values in `parameter_file`
    (.mat, .csv or .json), win over the file's assignments. `steady_state` takes a dict of the
    parameters and returns a dict of the variables, and of any parameters that it sets.
    `freeze_assignments` evaluates each parameter assignment once, as Dynare does.
    """
    values = as_numbers({} if parameters is None else parameters)
    if parameter_file is not None:
        values = read_parameter_values(parameter_file) | values
    definition = read_model(
        find_model(source),
        defines=defines,
        values=values,
        external_steady_state=steady_state is not None,
    )
    calibration = Calibration.build(definition, Recipe(values, freeze_assignments), steady_state)
    for note in calibration.notes():
        warn(note)
    return Model(calibration)
