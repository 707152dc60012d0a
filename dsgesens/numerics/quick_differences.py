"""Derivatives of many observations' contributions, in as few evaluations as will do.

The observations give each parameter a natural unit: its standard error with the others known.
Steps are shares of that. What two such steps do not settle goes to `differences.derivatives`.
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.numerics.differences import DOUBTFUL, derivatives
from dsgesens.numerics.line import ROUNDING, Derivative, Evaluate, Line, mismatch, moved, offsets
from dsgesens.numerics.optimiser import Bounds

_FORWARD, _CENTRAL = 1e-5, 1e-2  # steps, in standard errors
_WIDE, _BELIED = 2e-3, 0.1  # a step as a share of the range, and a relative gap at that step
_AGREED = 1e-5  # relative gap between the derivatives at those two


def value_at(evaluate: Evaluate, x: Vector) -> Vector:
    (found,) = evaluate([x])
    if isinstance(found, DsgesensError):
        raise found
    return found


def forward_slopes(
    evaluate: Evaluate, box: Bounds, x: Vector, places: list[int], errors: Vector | None
) -> Matrix:
    """A row for each place. `errors` are the standard errors near x, if they are known."""
    centre, ranges = value_at(evaluate, x), box.ranges(x)[places]
    steps = 1e-9 * ranges
    if errors is not None:
        steps = np.clip(_FORWARD * errors, 1e-11 * ranges, 1e-6 * ranges)
    moves = [offsets(box, x, k, step)[1] for k, step in zip(places, steps, strict=True)]
    points = [moved(box, x, {k: move}) for k, move in zip(places, moves, strict=True)]
    evaluate(points)
    rows, rounding = np.zeros((len(places), len(centre))), ROUNDING * np.linalg.norm(centre)
    for row, move, point in zip(rows, moves, points, strict=True):
        rise = value_at(evaluate, point) - centre
        if np.linalg.norm(rise) > rounding:
            row[:] = rise / move
    return rows


def conditional_errors(rows: Matrix, variance: float) -> Vector:
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(np.sqrt(variance) / np.linalg.norm(rows, axis=1))


def checked_slopes(
    evaluate: Evaluate, box: Bounds, x: Vector, places: list[int], forward: Matrix, variance: float
) -> list[Derivative]:
    """Central differences, where they confirm the `forward` ones."""
    lines = [Line(evaluate, box, x, place, np.ones(forward.shape[1])) for place in places]
    ranges = box.ranges(x)[places]
    steps = np.clip(_CENTRAL * conditional_errors(forward, variance), 1e-7 * ranges, 1e-4 * ranges)
    trying, found = np.flatnonzero(forward.any(axis=1)).tolist(), {}
    # Interpolation leaves small kinks, which the second, shorter step is likely to fall between.
    for tried in (steps, steps / 100):
        evaluate([point for k in trying for point in lines[k].points(tried[k])])
        slopes = {k: lines[k].slope(tried[k]) for k in trying if not lines[k].failure(tried[k])}
        gaps = {k: lines[k].gap(slope, forward[k]) for k, slope in slopes.items()}
        for k in [k for k, gap in gaps.items() if gap <= _AGREED]:
            found[k] = Derivative(slopes[k], slopes[k] - forward[k], float(tried[k]))
        trying = [k for k, gap in gaps.items() if _AGREED < gap <= DOUBTFUL]
    # Two short steps agree on a simulator too, as both follow the same household.
    slopes = {places[k]: each.slope for k, each in found.items()}
    wide = dict(zip(places, _WIDE * ranges, strict=True))
    if found and mismatch(lines[0], slopes, wide) > _BELIED:
        found = {}
    left = [k for k in range(len(places)) if k not in found]
    found.update(zip(left, derivatives([lines[k] for k in left], [None] * len(left)), strict=True))
    return [found[k] for k in range(len(places))]
