"""What a DSGE search starts from, beside seeded draws, and what it does if its start fails."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np

from dsgesens.dsge.calibration import starting_value
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.saved import chosen_mode, saved_beside
from dsgesens.errors import DeterminacyError, SolutionError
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
        return KnownStarts(nearby=partial(start_nearby, objective, []))
    calibration = objective.base
    saved = saved_beside(calibration, "mode" if objective.is_mode else "ml")
    from_mode_file = chosen_mode(calibration.definition) == dict(own or calibration.starts)
    if from_mode_file:
        lines, values = calibration.definition.estimated, calibration.values
        saved.append({line.name: starting_value(line, values[line.name]) for line in lines})
    nearby = partial(start_nearby, objective, saved)
    return KnownStarts(saved, own, from_mode_file and is_files_method, nearby)


def start_nearby(
    objective: DsgeLikelihood, saved: Sequence[Mapping[str, float]], error: SolutionError
) -> tuple[DsgeLikelihood, str]:
    """At a start that has a likelihood, with a note. Raises the `error` if it finds none."""
    posterior, names = objective.posterior(), objective.parameters.estimated
    own, box = posterior.surface.values, posterior.box
    tries, most = _FOR_ROOTS if isinstance(error, DeterminacyError) else _FOR_OTHERS
    draws = posterior.draws(own, objective.search.seed)
    stated = [objective.base.values, *saved]
    near = (own + share * (draw - own) for share in _SHARES for draw in islice(draws, tries))
    far = (np.array([each[name] for name in names]) for each in stated)
    for count, wanted in enumerate(chain(far, near)):
        if posterior.budget.used >= most or (objective.is_slow and count >= len(_SHARES)):
            break
        x = np.clip(wanted, box.lower, box.upper)
        if not (x == own).all() and np.isfinite(posterior.objective(x, -np.finfo(float).max)[0]):
            start = dict(zip(names, x.tolist(), strict=True))
            with suppress(SolutionError):
                moved = replace(objective.at(start), base=objective.base.changed(start))
                moved.prepared()
                sizes = dict(zip(names, np.abs(x - own) / box.ranges(own), strict=True))
                values = [f"{n} = {start[n]:.4g}" for n in ranked(sizes) if sizes[n] > 0]
                cause = str(error).splitlines()[0].removeprefix(f"{objective.name}: ")
                return moved, (
                    f"{objective.name} has no likelihood at its starting values: {cause} The "
                    f"search starts nearby instead, with {some(values, 4)}."
                )
    raise error
