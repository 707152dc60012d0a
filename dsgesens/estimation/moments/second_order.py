"""The second-derivative term of the robust curvature (Jørgensen 2021, eq. 4), and its steps."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.estimation.moments.expansion import MomentExpansion, SecondOrderTerm
from dsgesens.measures.curvature import Curvature
from dsgesens.measures.sensitivity import sensitivity
from dsgesens.numerics.differences import hessian
from dsgesens.numerics.line import Line, moved, offsets

# Times the step of a first derivative. The second is for interpolated functions, whose kinks
# add up to their curvature only over several of them.
_STRETCHES = (20, 200)
_SMOOTH, _DOUBTFUL = 2e-3, 0.02  # relative gaps between the sensitivities at two steps


def second_order_term(
    point: MomentExpansion, names: Sequence[str], count: int
) -> tuple[Matrix, list[str]]:
    """For `names`, of which the first `count` are estimated; and any warning about the step."""
    base = point.jacobian(names).curvature(point.distance.weighting.root, count)
    term = _known(point, names)
    if term is None:
        point.distance.require_function("The robust formula")
        term = point.second_order[tuple(names)] = _computed(point, names, base)
    return extrapolated(base, term.near, term.wide)


def extrapolated(
    base: Curvature, near: Matrix, wide: Matrix, has_step: bool = True
) -> tuple[Matrix, list[str]]:
    """The term at a step of zero, if the sensitivities at one step and at twice that agree."""
    gap = _gap(base, SecondOrderTerm(near, wide))
    if gap <= _SMOOTH:
        return near + (near - wide) / 3, []
    if gap <= _DOUBTFUL:
        return wide, []
    change = f"changes by {100 * gap:.0f}%" if np.isfinite(gap) else "is undefined at one of them"
    remedy = "set a larger `step`, or re-estimate" if has_step else "re-estimate"
    return wide, [
        f"The robust sensitivity depends on the difference step: between one step and twice that "
        f"it {change}. Second differences magnify noise, so {remedy}."
    ]


def _known(point: MomentExpansion, names: Sequence[str]) -> SecondOrderTerm | None:
    for known, term in point.second_order.items():
        if set(names) <= set(known):
            block = np.ix_(*[[known.index(name) for name in names]] * 2)
            return SecondOrderTerm(term.near[block], term.wide[block])
    return None


def _computed(point: MomentExpansion, names: Sequence[str], base: Curvature) -> SecondOrderTerm:
    places = dict(zip(point.parameters.places(names), names, strict=True))
    weights = point.distance.weighting.weights @ point.residuals
    if set(places) <= set(point.functions.given(point.x)):
        steps = {k: point.columns[name].step for k, name in places.items()}
        return SecondOrderTerm(*(_from_jacobian(point, _times(n, steps), weights) for n in (1, 2)))
    evaluate, box, found = point.functions.moments.many, point.parameters.box(), []
    for stretch in _STRETCHES:
        steps = _steps(point, places, stretch)
        hessians = (hessian(evaluate, box, point.x, _times(n, steps), weights) for n in (1, 2))
        found.append(SecondOrderTerm(*hessians))
        if _gap(base, found[-1]) <= _SMOOTH:
            break
    # Long steps can agree with each other and still be biased, so they must be clearly better.
    return found[-1] if 2 * _gap(base, found[-1]) < _gap(base, found[0]) else found[0]


def _times(factor: int, steps: dict[int, float]) -> dict[int, float]:
    return {place: factor * step for place, step in steps.items()}


def _steps(point: MomentExpansion, places: dict[int, str], stretch: int) -> dict[int, float]:
    """The user's own; or else stretched, unless the function fails that far out."""
    first = {k: point.columns[name].step for k, name in places.items()}
    lines = {k: point.line(k) for k, name in places.items() if name not in point.distance.steps}
    sizes = {k: abs(point.x[k]) if abs(point.x[k]) > first[k] else 1.0 for k in lines}
    wanted = {k: min(stretch * first[k], max(0.02 * sizes[k], first[k] / 2)) for k in lines}
    point.functions.moments.many(
        x for k in lines for x in lines[k].points(wanted[k], 2 * wanted[k])
    )
    return first | {
        k: first[k] / 2 if lines[k].failure(step, 2 * step) else step for k, step in wanted.items()
    }


def _from_jacobian(point: MomentExpansion, steps: dict[int, float], weights: Vector) -> Matrix:
    box, x, jacobian = point.parameters.box(), point.x, point.functions.jacobian
    assert jacobian is not None
    jacobian.many(moved(box, x, {k: t}) for k, h in steps.items() for t in offsets(box, x, k, h))

    def gradients(points: Iterable[Vector]) -> list[Vector]:
        return [jacobian(each)[list(steps)] @ weights for each in points]

    units = np.ones(len(steps))
    rows = np.array([Line(gradients, box, x, k, units).slope(h) for k, h in steps.items()])
    return np.asarray((rows + rows.T) / 2)


def _gap(base: Curvature, term: SecondOrderTerm) -> float:
    """Between the sensitivities at the two steps, for the calibrated parameter with the largest."""
    near, wide = (
        sensitivity(Curvature(base.matrix + each, base.expected, base.estimated_count))
        for each in (term.near, term.wide)
    )
    # In units that make the parameters comparable, where 1 is a response in full.
    sizes = np.sqrt(np.diag(base.matrix))
    units = sizes[base.estimated, None] / np.where(sizes > 0, sizes, np.inf)[base.calibrated]
    gaps = np.linalg.norm((near - wide) * units, axis=0)
    gap = np.max(gaps / np.maximum(np.linalg.norm(near * units, axis=0), 0.01), initial=0.0)
    return np.inf if np.isnan(gap) else float(gap)
