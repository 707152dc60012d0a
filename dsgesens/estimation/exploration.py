"""The global search of a likelihood: scouts from many starts, and full searches from a few."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import Show
from dsgesens.estimation.optima import EndPoints
from dsgesens.estimation.smooth import SmoothObjective


def explore(
    objective: SmoothObjective, found: EndPoints, known: Sequence[Mapping[str, float]], show: Show
) -> None:
    """Adds to the end points that are `found` already."""
    most = 3 * found.ends[0].optimum.evaluations + 100
    bounded = replace(objective, search=replace(objective.search, max_evaluations=most))
    for number, start in enumerate([*known, *islice(objective.other_starts(), 7)], 2):
        show(f"start {number}")
        with suppress(DsgesensError):
            optimum = bounded.at(start).maximise()
            if not optimum.is_spent:
                there = replace(optimum.objective, search=objective.search)
                found.add(replace(optimum, objective=there))
