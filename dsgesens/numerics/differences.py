"""First and second derivatives of a black box, with the size of their errors.

A search takes `forward_slopes`. A result takes `Line.slope`, and three rules choose its steps:
`derivatives` for a function that may be a simulator, `confirmed_derivatives` as a short cut to
that, and `stencil_derivatives` for arrays that must all be differenced alike.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, pairwise, product

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.numerics.line import (
    Derivative,
    Evaluate,
    Line,
    mismatch,
    moved,
    offsets,
    slope_weights,
    value_at,
)
from dsgesens.numerics.optimiser import Bounds
from dsgesens.numerics.roughness import Breaks, trend

_NEAR, _WIDE = 1e-4, 1e-2  # steps, as shares of the parameter's size
_LADDER = (1e-6, 1e-5, _NEAR, 1e-3, _WIDE, 1e-1)
_TREND = (1e-3, 3e-3, _WIDE, 0.025, 0.05, 1e-1, 0.2)
_WIDER = (0.4, 0.8)  # for a trend that is still unclear; the last stops short of zero
_SMOOTH = 1e-7  # relative error of a derivative that needs no second look
_CLEAR = 0.02  # relative error of a trend that needs no wider step
DOUBTFUL = 0.01  # relative gap between the derivatives at two steps
_AGREED, _BELIED = 1e-5, 0.1  # such gaps: from a forward difference, and from one at a wide step

StepChoice = Generator[list[Vector], None, Derivative]  # yields the points that it needs next


def forward_slopes(
    evaluate: Evaluate, box: Bounds, x: Vector, places: Sequence[int], steps: Vector
) -> Matrix:
    """(f(x + h) - f(x)) / h, with a row for each place. Near an upper bound, h is negative."""
    moves = {k: offsets(box, x, k, step)[1] for k, step in zip(places, steps, strict=True)}
    points = [moved(box, x, {k: move}) for k, move in moves.items()]
    evaluate(points)
    rises = np.array([value_at(evaluate, point) for point in points]) - value_at(evaluate, x)
    return np.asarray(rises / np.array([*moves.values()])[:, None])


def derivatives(
    lines: Sequence[Line], steps: Sequence[float | None], rough: bool = False
) -> list[Derivative]:
    """The slope along each line, at a step that is a share of the parameter's size.

    For a step of None, two rungs settle a smooth function, and otherwise the whole ladder of steps
    is compared. If that shows a simulator's roughness, the outputs that have it get the slope of
    their trend over wide steps. `rough` says that another line was found so.
    """
    searches = {
        k: _automatic(line) if step is None else _with_step(line, step)
        for k, (line, step) in enumerate(zip(lines, steps, strict=True))
    }
    found = _together(lines, searches)
    # A line of a rough function can look smooth just because nobody passed or switched on it.
    if rough or any(each.rough for each in found.values()):
        left = [k for k, step in enumerate(steps) if step is None and not found[k].rough]
        again = {k: _trend_if_rough(lines[k], found[k], _sizes(lines[k]), known=True) for k in left}
        found |= _together(lines, again)
    return [found[k] for k in range(len(lines))]


def confirmed_derivatives(
    lines: Sequence[Line], forward: Matrix, steps: Vector
) -> list[Derivative]:
    """One rung a line where that confirms the `forward` slope, and elsewhere `derivatives`."""
    first, trying, found = lines[0], np.flatnonzero(forward.any(axis=1)).tolist(), {}
    # Interpolation leaves small kinks, which the second, shorter step is likely to fall between.
    for tried in (steps, steps / 100):
        first.evaluate([point for k in trying for point in lines[k].points(tried[k])])
        slopes = {k: lines[k].slope(tried[k]) for k in trying if not lines[k].failure(tried[k])}
        gaps = {k: lines[k].gap(slope, forward[k]) for k, slope in slopes.items()}
        for k in [k for k, gap in gaps.items() if gap <= _AGREED]:
            found[k] = Derivative(slopes[k], slopes[k] - forward[k], float(tried[k]))
        trying = [k for k, gap in gaps.items() if _AGREED < gap <= DOUBTFUL]
    # Two short steps agree on a simulator too, as both follow the same household.
    slopes = {lines[k].index: each.slope for k, each in found.items()}
    wide = dict(enumerate(2e-3 * first.box.ranges(first.x)))
    if found and mismatch(first, slopes, wide) > _BELIED:
        found = {}
    left = [k for k in range(len(lines)) if k not in found]
    found.update(zip(left, derivatives([lines[k] for k in left], [None] * len(left)), strict=True))
    return [found[k] for k in range(len(lines))]


def stencil_derivatives(lines: Sequence[Line], share: float | None) -> list[Derivative]:
    """With one stencil for all outputs, in four or six evaluations a line.

    Parameters that nearly offset each other need that: a trend for each output would part them.
    `slope - error` is the derivative at the other step.
    """
    searches = [_three_rungs(line) if share is None else _with_step(line, share) for line in lines]
    found = _together(lines, dict(enumerate(searches)))
    return [found[k] for k in range(len(lines))]


def _three_rungs(line: Line) -> StepChoice:
    """The short steps if curvature explains how the slope changes with the step; or the widest."""
    # The scale of a persistence or of a discount factor.
    from_one = abs(abs(line.x[line.index]) - 1) or np.inf
    for size in _sizes(line):
        size = min(size, max(10 * from_one, size / 10))
        near, middle, wide = _NEAR * size, 10 * _NEAR * size, _WIDE * size
        yield line.points(near, wide)
        level = line.size(line.centre)
        if line.failure(near) or line.size(line.slope(near)) * near > _SMOOTH * level:
            break  # or else rounding matters, and the next size is tried
    first = line.slope(near)
    if line.is_silent(near) and (line.failure(wide) or line.is_silent(wide)):
        return line.silent_slope(near, near)
    if not line.failure(wide) and line.gap(first, line.slope(wide)) <= 100 * _SMOOTH:
        return Derivative(line.slope(near, wide), line.slope(near, wide) - first, near)
    yield line.points(middle)
    second = line.slope(middle)
    if not line.failure(wide):
        third = line.slope(wide)
        expected, found = 100 * (second - first), third - second
        bends = 0.1 * line.size(first) < line.size(expected) < 10 * line.size(found)
        if not bends and line.gap(expected, found) > 0.3:
            return Derivative(third, found, wide, rough=True)
    return Derivative(line.slope(near, middle), line.slope(near, middle) - first, near)


def _together(lines: Sequence[Line], searches: Mapping[int, StepChoice]) -> dict[int, Derivative]:
    """The points that all the lines need next are evaluated at once."""
    pending, found = dict(searches), {}
    while pending:
        points = []
        for k, search in list(pending.items()):
            try:
                points += next(search)
            except StopIteration as done:
                found[k] = done.value
                del pending[k]
        lines[0].evaluate(points)
    return found


def _sizes(line: Line) -> list[float]:
    """The value itself; and 1 for a small value, which may be zero in all but rounding."""
    value, width = abs(line.x[line.index]), (line.box.upper - line.box.lower)[line.index]
    unit = min(1.0, width)
    sizes = [min(value, width)] if value > 1e-100 else []
    return [float(size) for size in sizes + ([unit] if value < 0.1 * unit else [])]


def _with_step(line: Line, share: float) -> StepChoice:
    sizes = _sizes(line)
    step = share * (sizes[0] if sizes[0] > 1e-8 else sizes[-1])
    yield line.points(step, 2 * step)
    slope, wider = line.slope(step), line.slope(2 * step)
    if line.is_silent(step) and line.is_silent(2 * step):
        far, found = _LADDER[-1] * step / share, line.silent_slope(2 * step, step)
        yield line.points(far)
        if line.failure(far) or line.is_silent(far):
            return found
        return replace(found, doubt=f"is zero at a step of {step:.2g}, but not at {far:.2g}")
    gap = line.gap(slope, wider)
    doubt = _changes(gap, step, 2 * step) if gap > DOUBTFUL else None
    return Derivative(slope, slope - wider, step, doubt)


def _automatic(line: Line) -> StepChoice:
    sizes = _sizes(line)
    for size in sizes:
        near, wide = _NEAR * size, _WIDE * size
        yield line.points(near, wide)
        if line.failure(near, wide) or line.is_silent(near):
            continue
        slope, error = line.slope(near, wide), line.noise(near, wide)
        smooth = line.size(error) <= _SMOOTH * line.size(slope)
        if smooth and line.gap(slope, line.slope(wide)) <= DOUBTFUL / 10:
            return Derivative(slope, error, near)

    found: list[Derivative] = []
    for size in sizes:
        yield line.points(*(share * size for share in _LADDER))
        try:
            found.append(_from_ladder(line, size))
        except DsgesensError:
            if not found:
                raise
        if found[-1].doubt is None and found[-1].slope.any():
            break
    moving = [each for each in found if each.slope.any()]
    best = min(moving, key=lambda d: line.size(d.error) / line.size(d.slope), default=found[0])
    return (yield from _trend_if_rough(line, best, sizes[: len(found)], known=False))


def _from_ladder(line: Line, size: float) -> Derivative:
    steps = _usable(line, size, _LADDER)
    if len(steps) < 2:
        raise next(filter(None, (line.failure(share * size) for share in (_NEAR, *_LADDER))))
    slopes = {step: line.slope(step) for step in steps if not line.is_silent(step)}
    if not slopes:
        nearest = (min(steps, key=lambda s: abs(s / size - h)) for h in (1e-3, _NEAR))
        return line.silent_slope(*nearest)
    if len(slopes) == 1:
        ((step, slope),) = slopes.items()
        return Derivative(slope, 0.1 * slope, step, f"is zero at every step but {step:.2g}")

    # Two noisy slopes can agree by chance, but then the points do not lie on a smooth curve.
    noises = {pair: line.size(line.noise(*pair)) for pair in pairwise(slopes)}
    spreads = {(a, b): line.size(slopes[a] - slopes[b]) for a, b in noises}
    near, wide = best = min(noises, key=lambda pair: max(spreads[pair], noises[pair]))
    least = line.gap(slopes[near], slopes[wide])
    error: Vector
    if noises[best] > spreads[best] / 5:  # noise, of which the wider step has a tenth
        step, slope, error = wide, slopes[wide], (slopes[near] - slopes[wide]) / 8
    else:
        step, slope, error = near, line.slope(near, wide), line.noise(near, wide)
        if least > DOUBTFUL:
            error = slope - slopes[near]
    if least > DOUBTFUL:
        return Derivative(slope, error, step, _changes(least, step, near if step == wide else wide))

    # The usual two steps should agree with it too, unless curvature explains why they do not.
    for other in (_NEAR * size, _WIDE * size):
        gap = line.gap(slope, slopes.get(other, 0 * slope)) if other in steps else 0.0
        explained = least * (other / wide) ** 2
        if gap > max(DOUBTFUL, 3 * explained) and explained < 0.1:
            return Derivative(slope, error, step, _changes(gap, step, other))
    return Derivative(slope, error, step)


def _usable(line: Line, size: float, shares: Sequence[float]) -> list[float]:
    return [share * size for share in shares if not line.failure(share * size)]


def _trend_if_rough(
    line: Line, local: Derivative, sizes: Sequence[float], known: bool
) -> StepChoice:
    """The trend, if the line is rough at any of these sizes; and otherwise the `local` slope."""
    best, ladder = local, list[float]()
    for size in sizes:
        yield line.points(*(share * size for share in _LADDER))
        shorter = [step for step in ladder if 3 * step < _LADDER[0] * size]
        ladder = shorter + _usable(line, size, _LADDER)
        if not ladder or ladder[-1] < _WIDE * size:
            continue
        breaks = Breaks.of(line, ladder, size)
        if not breaks.are_suspect(doubted=known or local.doubt is not None):
            continue
        yield line.points(*(share * size for share in _TREND))
        steps = _usable(line, size, _TREND)
        if len(steps) < 3 or not breaks.are_jagged(*line.profile(*ladder, *steps)):
            continue
        found = yield from _trend(line, size, steps, breaks.first)
        error, apart = line.size(found.error), line.size(found.slope - best.slope)
        # At the second size, the function may have flattened out before the shortest step.
        if not best.rough or max(error, apart / 4) < line.size(best.error):
            best = found
        if line.size(best.error) <= _CLEAR * line.size(best.slope):
            break
    return best


def _trend(line: Line, size: float, steps: list[float], first: Vector) -> StepChoice:
    """Each output is rough from its `first` step on. One that never is keeps its exact slope."""
    rough = first < np.inf
    exact = _from_ladder(replace(line, units=np.where(rough, np.inf, line.units)), size)
    slope, error = exact.slope.copy(), exact.error.copy()
    # Signs that follow no pattern, as those of errors do.
    signs = np.random.default_rng(line.index).choice([-1.0, 1.0], len(slope))
    wider = [share * size for share in _WIDER]
    while True:
        before = line.size(error)
        # Shorter steps see one household's smooth path, which would pass for the trend.
        shortest = np.clip(first, steps[0], steps[max(len(steps) - 4, 0)])
        for least in np.unique(shortest[rough]):
            chosen = rough & (shortest == least)
            places, values = line.profile(*(step for step in steps if step >= least))
            slope[chosen], error[chosen] = trend(places, values[:, chosen])
        share = line.size(error) / (line.size(slope) or np.inf)
        in_vain = len(wider) < len(_WIDER) and line.size(error) > 0.95 * before
        if not wider or in_vain or share <= _CLEAR:
            break
        yield line.points(step := wider.pop(0))
        if line.failure(step):
            break
        steps = [*steps, step]

    # For the search and for second differences: the widest rung that curvature does not spoil.
    gaps = {step: line.size(line.slope(step) - slope) for step in steps}
    step = max(h for h in steps if gaps[h] <= max(2 * line.size(error), min(gaps.values())))
    other = max(
        (h for h in _usable(line, size, _LADDER) if h < step),
        key=lambda h: line.gap(slope, line.slope(h)),
        default=steps[-1],
    )
    doubt = _changes(line.gap(slope, line.slope(other)), step, other)
    doubt += f", so its trend is used, with an error of about {np.ceil(100 * share):.0f}%"
    return Derivative(slope, signs * error, step, doubt, rough=True)


def _changes(gap: float, used: float, other: float) -> str:
    return f"changes by {100 * gap:.0f}% between steps of {used:.2g} and {other:.2g}"


def step_warning(subject: str, doubts: dict[str, str], has_step: bool = True) -> list[str]:
    """One sentence for all the parameters in doubt, or none."""
    if not doubts:
        return []
    details = "; ".join(f"in {name} {doubt}" for name, doubt in list(doubts.items())[:4])
    more = f"; and likewise in {', '.join(list(doubts)[4:])}" if len(doubts) > 4 else ""
    remedy = "smooth it, or set `step`" if has_step else "or smooth it"
    return [
        f"The result depends on the difference step. The derivative of {subject} {details}{more}. "
        f"The function may be noisy or step-like: fix its random draws, take more, {remedy}."
    ]


def five_point_slope(
    function: Callable[[Vector], Vector], x: Vector, move: Vector
) -> tuple[Vector, Vector]:
    """Of a function that needs no choice of step, along a `move` in one parameter.

    With the central difference D, gives (4 D(h) - D(2h)) / 3 and the gap D(h) - D(2h). An output
    that is NaN at all four points has the slope 0, and the gap NaN.
    """
    values, step = np.array([function(x + k * move) for k in (-2, -1, 1, 2)]), move.sum()
    near, far = (values[2] - values[1]) / (2 * step), (values[3] - values[0]) / (4 * step)
    return np.where(np.isnan(values).all(axis=0), 0.0, (4 * near - far) / 3), near - far


Stencil = list[tuple[dict[int, float], float]]  # changes in x, and their weight


def hessian(
    evaluate: Evaluate,
    box: Bounds,
    x: Vector,
    steps: dict[int, float],
    weights: Vector,
    apart: Collection[int] = (),
) -> Matrix:
    """Of weights @ f(x), in the parameters that `steps` has. It takes n(n + 1) evaluations.

    At steps a and b, a cross derivative is the mean over both signs of
    (f(x ± a ± b) - f(x ± a) - f(x ± b) + f(x)) / ab.

    With Wg for the weights, it is the term that Jørgensen's (2021) eq. 4 adds to J'WJ. The cross
    derivatives among those `apart` are left at zero.
    """
    rungs = {index: offsets(box, x, index, step) for index, step in steps.items()}
    stencils = {(i, i): _own(i, rungs[i]) for i in rungs}
    pairs = [(i, j) for i, j in combinations(rungs, 2) if i not in apart or j not in apart]
    stencils |= {(i, j): _mixed(i, j, rungs[i], rungs[j]) for i, j in pairs}
    terms = [(pair, *term) for pair, stencil in stencils.items() for term in stencil]
    centre, *results = evaluate([x, *(moved(box, x, changes) for _, changes, _ in terms)])
    place = {index: k for k, index in enumerate(steps)}
    upper = np.zeros((len(steps), len(steps)))
    for ((i, j), _, weight), result in zip(terms, results, strict=True):
        if isinstance(result, DsgesensError):
            raise result
        upper[place[i], place[j]] += weight * (weights @ (result - np.asarray(centre)))
    return np.asarray(upper + np.triu(upper, 1).T)


def _own(index: int, rung: Sequence[float]) -> Stencil:
    a, b = rung
    return [({index: a}, 2 / (a * (a - b))), ({index: b}, 2 / (b * (b - a)))]


def _mixed(i: int, j: int, first: Sequence[float], second: Sequence[float]) -> Stencil:
    if first[0] * first[1] < 0 and second[0] * second[1] < 0:  # two corners are enough
        corners = [(a, b, 0.5 / (a * b)) for a, b in zip(first, second, strict=True)]
    else:
        along = [zip(rung, slope_weights(rung), strict=True) for rung in (first, second)]
        corners = [(a, b, u * v) for (a, u), (b, v) in product(*along)]
    return [
        term
        for a, b, weight in corners
        for term in (({i: a, j: b}, weight), ({i: a}, -weight), ({j: b}, -weight))
    ]
