"""Catches data in other units than the model's, the commonest mistake in estimation."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dsgesens.errors import SolutionError
from dsgesens.estimation.measurement import Means
from dsgesens.estimation.sample import Sample
from dsgesens.solver.evaluator import Evaluator
from dsgesens.solver.moments import Process

_FAR_SCALE = 20
_FAR_MEAN = 4  # standard deviations of the model


def mismatches(evaluator: Evaluator, starts: Mapping[str, float], sample: Sample) -> list[str]:
    """Series whose mean or scale is far from the model's at its starting values."""
    program = evaluator.program
    try:
        point = evaluator.solve(evaluator.nodes(list(starts)), np.array(list(starts.values())))
    except SolutionError:
        return []  # whatever needs the solution will say so
    process = Process.of(
        point.policy, program.structure.states, point.values[program.shock_covariance]
    )
    variances, lagged = (np.diag(matrix)[program.observed] for matrix in process.autocovariances(1))
    variances += np.diag(point.values[program.measurement_covariance])
    means, notes = Means(program, sample).at(point), []
    for i, name in enumerate(program.definition.observables):
        present = ~np.isnan(sample.values[:, i])
        if present.sum() < 8 or not variances[i] > 0:
            continue
        gaps, sd = (sample.values - means)[present, i], np.sqrt(variances[i])
        # A persistent series moves less within a sample than its unconditional variance says.
        change_sd = np.sqrt(2 * max(variances[i] - lagged[i], 0.0))
        if gaps.std() > _FAR_SCALE * sd or gaps.std() * _FAR_SCALE < min(sd, change_sd):
            notes.append(
                f"{name} has standard deviation {gaps.std():.3g} in the data, but {sd:.3g} in the "
                "model at its starting values. Is one in percent and the other in fractions, or "
                "are the data not detrended?"
            )
        elif abs(gaps.mean()) > max(_FAR_MEAN * sd, 1.5 * gaps.std()):
            notes.append(
                f"{name} has mean {sample.values[present, i].mean():.3g} in the data, but "
                f"{means[present, i].mean():.3g} in the model at its starting values. Check the "
                "units and the constant of its equation, and whether the data are detrended."
            )
    return notes
