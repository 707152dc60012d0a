"""Whether data have the model's observables, frequency, scale and means."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.dsge.measurement import Means
from dsgesens.dsge.of_model import bounds_by_name
from dsgesens.dsge.sample import Sample
from dsgesens.dsge.solver.evaluator import Evaluator
from dsgesens.dsge.solver.first_order import Point
from dsgesens.dsge.solver.moments import Implied
from dsgesens.errors import DataError, SolutionError, going_without, way_on
from dsgesens.estimation.sizes import usual_size
from dsgesens.readers.data.dates import PERIODS
from dsgesens.readers.data.frequency import SPANS, WORDS, calendar_step, regular_step
from dsgesens.readers.data.row_order import AS_WRITTEN, rows_hint
from dsgesens.readers.data.timeline import unbroken_timeline
from dsgesens.readers.dynare.definition import ModelDefinition
from dsgesens.readers.grammar.symbols import meaning, timed
from dsgesens.readers.table import listing

_FAR_SCALE = 20
_FAR_MEAN = 4  # standard errors


def check_observed(
    definition: ModelDefinition, data: pd.DataFrame, accepted: Collection[str]
) -> list[str]:
    """Refuse an observable without data. Returns a warning for each that the user ignores."""
    empty = [name for name in data if data[name].isna().all()]
    if left := [name for name in empty if name not in {*definition.ignored, *accepted}]:
        raise DataError(
            f"{definition.name} observes {listing(left)}, but the data have no value of "
            f"{'them' if left[1:] else 'it'} in the sample. Check the data and the sample.\n"
            f"{way_on(*left)}"
        )
    return [f"{going_without(name)} The sample has no value of {name}." for name in empty]


def check_frequency(
    definition: ModelDefinition, data: pd.DataFrame, stated: str | None, rows_are_periods: bool
) -> list[str]:
    """Warn of series that seem to have a lower frequency than the rows, which are the model's.

    If all do, and no equation accounts for it, the rows may not be the model's periods at all.
    """
    timeline = unbroken_timeline(data.index)
    span = timeline.span if timeline else None
    if stated and span:
        return []
    series = {name: data[name].to_numpy() for name in data}
    # A constant or a dummy for one event has no frequency.
    varying = [name for name in data if np.count_nonzero(np.diff(data[name].dropna())) > 2]
    possible = [longer // span for longer in WORDS if longer > span] if span else (2, 3, 4, 6, 12)
    steps = {name: calendar_step(series[name], possible) for name in varying}
    step = math.gcd(*steps.values())
    is_meant = any(_is_aggregate(definition, data[name], own) for name, own in steps.items())
    # Undated rows are never converted, so a stated frequency must fit them as they are.
    if stated and (step < 2 or (12 // SPANS[stated]) % step == 0):
        return []
    # Undated series that take turns leave no row to drop.
    is_new = data[varying].notna() & (data[varying].ffill().diff() != 0)
    is_meant |= not span and is_new.any(axis=1).mean() > 0.9
    if step > 1 and not is_meant and not rows_are_periods:
        raise DataError(_all_sparse_message(definition.name, step, span))

    steps = {name: regular_step(values) for name, values in series.items()}
    sparse = [
        n for n, own in steps.items() if own > 1 and not _is_aggregate(definition, data[n], own)
    ]
    if not sparse or stated:
        return []
    step = steps[sparse[0]]
    names = [name for name in sparse if steps[name] == step]
    has = f"{', '.join(names)} {'have' if names[1:] else 'has'} a new value only once in {step}"
    if span is None:
        return [
            f"{has} rows. Each row is taken as a period of the model. If it is one, state "
            "the model's frequency (--frequency). If not, keep one row for each period."
        ]
    lower = f"{WORDS[step * span]} converts the data, and " if step * span in WORDS else ""
    return [
        f"{has} {PERIODS[span]}s. The model is taken as {WORDS[span]}, like the rows. State its "
        f"frequency: --frequency {lower}{WORDS[span]} keeps them."
    ]


def _all_sparse_message(name: str, step: int, span: int | None) -> str:
    cause = f"Every observable of {name} has a new value only once in {step}"
    if span is None:
        return (
            f"{cause} rows, so a row may not be a period of the model. If each row is one, "
            f"{rows_hint(AS_WRITTEN)}. If not, keep one row for each period, or date the rows."
        )
    return (
        f"{cause} {PERIODS[span]}s, so the model could be {WORDS[step * span]} or {WORDS[span]}. "
        f"State its frequency: --frequency {WORDS[step * span]} converts the data, and "
        f"--frequency {WORDS[span]} keeps the rows (frequency in Python)."
    )


def _is_aggregate(definition: ModelDefinition, series: pd.Series, step: int) -> bool:
    """Whether the model means it: the observable is a sum or a change over that many periods."""
    timeline = unbroken_timeline(series.index)
    if step < 2 or (timeline and ((timeline.periods[series.notna()] + 1) % step).any()):
        return False  # a sum is known only in its last period
    # A sum or a mean; Mariano and Murasawa's growth of one; and a change over the whole span
    patterns = [set(range(step))]
    if step > 2:
        patterns += [set(range(2 * step - 1)), {0, step}]
    names = [str(series.name)]
    for name in names:
        for residual in (equation.residual for equation in definition.equations):
            if timed(name) not in residual.free_symbols:
                continue
            lags: dict[str, set[int]] = {}
            for each in map(meaning, residual.free_symbols):
                if each.kind == "timed" and each.name in definition.variables:
                    lags.setdefault(each.name, set()).add(-each.lead)
            if lags.pop(name, None) != {0}:
                continue
            if list(lags.values()) == [{0}]:  # it only measures another variable
                names += [other for other in lags if other not in names]
            for other in (other for other, own in lags.items() if own in patterns):
                # Over two periods, only the signs tell a sum from an ordinary rate of growth.
                if step > 2 or residual.diff(timed(other)) == residual.diff(timed(other, -1)):
                    return True
    return False


def mismatches(evaluator: Evaluator, starts: Mapping[str, float], sample: Sample) -> list[str]:
    """Series whose frequency, scale or mean is far from the model's at its starting values."""
    program, notes = evaluator.program, list(sample.notes)
    try:
        point = evaluator.solve(evaluator.nodes(list(starts)), np.array(list(starts.values())))
    except SolutionError:
        return notes  # whatever needs the solution will say so
    means, far = Means(program, sample).at(point), {}
    implied = Implied.plain(point.for_unit_roots())
    by_lag = implied.own_covariances(program.observed, max(len(means) - 1, 1)).value
    by_lag[0] += np.diag(point.values[program.measurement_covariance])
    for i, covariances in enumerate(by_lag.T):
        name, present = program.definition.observables[i], ~np.isnan(sample.values[:, i])
        if present.sum() < 8 or covariances[0] <= 0:
            continue
        if np.ptp(sample.values[present, i]) == 0:
            notes.append(_constant_series_note(point, i))
            continue
        if np.isnan(covariances[0]):
            continue
        gaps, sd = (sample.values - means)[present, i], np.sqrt(covariances[0])
        # A persistent series moves less within a sample than its unconditional variance says.
        change_sd = np.sqrt(2 * max(covariances[0] - covariances[1], 0.0))
        if gaps.std() > _FAR_SCALE * sd or gaps.std() * _FAR_SCALE < min(sd, change_sd):
            notes.append(
                f"{name} has standard deviation {gaps.std():.3g} in the data, but {sd:.3g} in the "
                "model at its starting values. Is one in percent and the other in fractions, or "
                "are the data not detrended?"
            )
            continue
        # The starting values may understate persistence or volatility, so the data have a say.
        # But a trend must not pass for persistence.
        own = min(_autoregressive_error(gaps), max(sd, 1.5 * gaps.std() / _FAR_MEAN))
        error = max(mean_error(covariances, present), own)
        if abs(gaps.mean()) > _FAR_MEAN * error:
            far[i] = (name, present, abs(gaps.mean()), error)
    reach = _attainable_shifts(evaluator, starts, sample, means, list(far)) if far else []
    for (i, (name, present, gap, error)), movable in zip(far.items(), reach, strict=True):
        if gap - movable > _FAR_MEAN * error:
            notes.append(
                f"{name} has mean {sample.values[present, i].mean():.3g} in the data, but "
                f"{means[present, i].mean():.3g} in the model at its starting values: "
                f"{gap / error:.0f} standard errors apart. The estimates may take that for "
                "persistence. Check the units and the constant of its equation, and whether the "
                "data should be demeaned (--prefilter) or detrended."
            )
    return notes


def _constant_series_note(point: Point, observable: int) -> str:
    program = point.program
    definition = program.definition
    policy = point.policy / point.units.policy
    impact = policy[program.observed[observable], len(program.structure.states) :]
    moving = np.abs(impact) > 1e-10 * np.abs(impact).max(initial=0)
    shocks = [name for name, moves in zip(definition.shocks, moving, strict=True) if moves]
    which = f"the shock {shocks[0]}" if len(shocks) == 1 else "whatever shock would move it"
    return (
        f"{definition.observables[observable]} is constant in the data, which switches off "
        f"{which}. The expected information takes that shock to be on, so an audit's standard "
        "deviations and gains are not those of this sample. For those, use --information observed."
    )


def mean_error(covariances: Vector, present: Mask) -> float:
    """The standard error of a series' mean over the periods in which it is present."""
    size = len(present)
    pairs = np.fft.irfft(np.abs(np.fft.rfft(present, 2 * size)) ** 2)[:size]  # at each lag
    variance = 2 * pairs @ covariances[:size] - pairs[0] * covariances[0]
    return float(np.sqrt(max(variance, 0.0)) / present.sum())


def _autoregressive_error(series: Vector) -> float:
    """The standard error of an AR(1)'s mean, with Kendall's correction of the slope's bias."""
    centred, size = series - series.mean(), len(series)
    slope = centred[1:] @ centred[:-1] / (centred @ centred) if centred.any() else 0.0
    slope = min(slope + (1 + 3 * slope) / size, 0.999)
    return float(series.std() * np.sqrt(max(1 + slope, 0) / (1 - slope) / size))


def _attainable_shifts(
    evaluator: Evaluator, starts: Mapping[str, float], sample: Sample, at: Matrix, wanted: list[int]
) -> list[float]:
    """How far the estimated parameters can move these means within their bounds, to first order."""
    program, names, reach = evaluator.program, list(starts), np.zeros(len(wanted))
    bounds = bounds_by_name(program.definition, names, names, truncated=False)
    nodes, x, base = evaluator.nodes(names), np.array(list(starts.values())), at.mean(0)[wanted]
    sizes = {
        line.name: usual_size(line, starts[line.name])
        for line in program.definition.estimated
        if line.name in starts
    }
    for name, direction in zip(names, np.eye(len(x)), strict=True):
        low, high = bounds.get(name, (-np.inf, np.inf))
        for step in 1e-3 * max(abs(starts[name]), sizes.get(name, 0.1)) * np.array([1, -1]):
            try:
                point = evaluator.solve(nodes, x + step * direction)
            except SolutionError:
                continue
            change = np.abs(Means(program, sample).at(point).mean(0)[wanted] - base)
            moved = change > 1e-9 * (np.abs(base) + point.units.variables[program.observed[wanted]])
            reach[moved] += change[moved] / abs(step) * (high - low)
            break
        if np.isinf(reach).all():
            break
    return list(reach)
