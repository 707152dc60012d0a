"""What a DSGE search starts from, beside seeded draws, and what it does if its start fails."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.dsge.calibration import starting_value
from dsgesens.dsge.edge import continued
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.saved import chosen_mode, saved_beside
from dsgesens.errors import DeterminacyError, SolutionError
from dsgesens.estimation.priors import make_prior
from dsgesens.estimation.search import KnownStarts
from dsgesens.report.sentences import ranked, some

_SHARES = (0.03, 0.1, 0.2, 0.4, 0.7, 1.0)  # of the way to a seeded draw
# Tries at each share, and evaluations for all. Other failures are rarely a matter of the start.
_FOR_ROOTS, _FOR_OTHERS = (40, 200), (2, 50)


def known_starts(
    objective: DsgeLikelihood, own: Mapping[str, float] | None, is_files_method: bool
) -> KnownStarts:
    """`own` is the model's start, if the objective is at given values.

    A mode file is the author's choice only for the method that the file estimates by.
    """
    if objective.search.starts is not None:
        return KnownStarts([], own and {}, False, partial(start_nearby, objective, []), continued)
    calibration = objective.base
    saved = saved_beside(calibration, "mode" if objective.is_mode else "ml")
    from_mode_file = chosen_mode(calibration.definition) == dict(own or calibration.starts)
    if from_mode_file:
        lines, values = calibration.definition.estimated, calibration.values
        saved.append({line.name: starting_value(line, values[line.name]) for line in lines})
    nearby = partial(start_nearby, objective, saved)
    return KnownStarts(saved, own, from_mode_file and is_files_method, nearby, continued)


def start_nearby(
    objective: DsgeLikelihood, saved: Sequence[Mapping[str, float]], error: SolutionError
) -> tuple[DsgeLikelihood, str]:
    """At a start that has a likelihood, with a note. Raises the `error` if it finds none."""
    posterior, names = objective.posterior(), objective.parameters.estimated
    own, box = posterior.surface.values, posterior.box
    tries, most = _FOR_ROOTS if isinstance(error, DeterminacyError) else _FOR_OTHERS
    tries, draws = 1 if objective.is_slow else tries, posterior.draws(own, objective.search.seed)
    priors = [make_prior(line) for line in posterior.parameters]
    stated = [[each[name] for name in names] for each in (*saved, objective.base.values)]
    stated.append([prior.mean if prior else x for prior, x in zip(priors, own, strict=True)])
    near = (own + share * (draw - own) for share in _SHARES for draw in islice(draws, tries))
    for wanted in chain(map(np.array, stated), near):
        if posterior.budget.used >= most:
            break
        x = np.clip(wanted, box.lower, box.upper)
        if (x != own).any() and np.isfinite(posterior.value(x)):
            start = dict(zip(names, x.tolist(), strict=True))
            moved = replace(objective.at(start), base=objective.base.changed(start))
            with suppress(SolutionError):
                moved.prepared()
                return moved, _moved_note(moved, np.abs(x - own) / box.ranges(own), error)
    raise error


def _moved_note(moved: DsgeLikelihood, distances: Vector, error: SolutionError) -> str:
    sizes = dict(zip(moved.parameters.estimated, distances, strict=True))
    values = [f"{n} = {moved.parameters.values[n]:.4g}" for n in ranked(sizes) if sizes[n] > 0]
    cause = str(error).splitlines()[0].removeprefix(f"{moved.name}: ")
    return (
        f"{moved.name} has no likelihood at its starting values: {cause} The search starts "
        f"nearby instead, with {some(values, 4)}."
    )
