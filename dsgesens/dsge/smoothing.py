"""Smoothed variables and shocks, under the user's names."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dsgesens.estimation.density import Density
from dsgesens.estimation.measurement import Layout
from dsgesens.solver.moments import propagate
from dsgesens.statespace.smoother import smooth


@dataclass(frozen=True)
class Smoothed:
    variables: pd.DataFrame  # steady state included, trends not; logs with `loglinear`
    shocks: pd.DataFrame
    measurement_errors: pd.DataFrame


def smooth_sample(density: Density, index: pd.Index) -> Smoothed:
    point = density.solve(density.values)
    program, values = point.program, point.values
    definition, states = program.definition, program.structure.states
    layout = Layout.whole(program)
    dynamics = layout.dynamics(density.tangents(point, density.values), density.sample)
    with density.naming_singularity():
        initial, pulls = smooth(dynamics, density.sample.values)
    shocks = pulls @ point.policy[layout.rows, len(states) :] @ values[program.shock_covariance]
    errors = pulls[:, len(states) :] @ values[program.measurement_covariance]
    count = len(definition.variables)
    path = propagate(point.policy, states, initial[np.argsort(layout.columns)], shocks)[:, :count]
    levels = values[program.steady_state[:count]]
    path += np.log(levels) if program.loglinear else levels
    return Smoothed(
        pd.DataFrame(path, index, list(definition.variables)),
        pd.DataFrame(shocks, index, list(definition.shocks)),
        pd.DataFrame(errors, index, list(definition.observables)),
    )
