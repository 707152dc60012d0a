"""`load_model`"""

from __future__ import annotations

import os
from collections.abc import Mapping

from dsgesens.arguments import named_values
from dsgesens.dsge.calibration import Calibration, Recipe
from dsgesens.dsge.model import Model
from dsgesens.dsge.solver.evaluator import SteadyStateFunction
from dsgesens.errors import warn
from dsgesens.readers.data import read_parameter_values
from dsgesens.readers.dynare import read_model
from dsgesens.readers.shipped import find_model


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
    from_file = {} if parameter_file is None else read_parameter_values(parameter_file)
    definition = read_model(
        find_model(source),
        defines=defines,
        values=named_values("parameters", {} if parameters is None else parameters),
        optional_values=from_file,
        external_steady_state=steady_state is not None,
    )
    unused = [name for name in from_file if name not in definition.values_used]
    if unused:
        more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
        warn(f"{parameter_file} has values that are not used: {', '.join(unused[:8])}{more}.")
    recipe = Recipe(definition.values_used, freeze_assignments)
    calibration = Calibration.build(definition, recipe, steady_state)
    for note in calibration.notes():
        warn(note)
    return Model(calibration)
