"""What the estimates owe to each series and to each period, which are left out as missing."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_count
from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DataError, DsgesensError, SolutionError
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.measures.curvature import bordered, deviations_of, mapped
from dsgesens.measures.gains import gain
from dsgesens.measures.sensitivity import sensitivity
from dsgesens.readers.data.observations import sample_bounds
from dsgesens.readers.data.timeline import period_labels, unbroken_timeline
from dsgesens.report.sentences import listed, ranked, some
from dsgesens.sensitivity.inference import Change, rows_of
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.rounds import Rounds

_CONFIRMED = 3
_FAR_OFF, _SLIGHT = 0.5, 0.1  # a miss, as a share of the move; and a move in standard errors


def series_table(quadratic: Quadratic) -> tuple[pd.DataFrame, list[str]]:
    """The percent fall in each standard deviation from observing each series; and the warnings."""
    series, rows = quadratic.description.observables, quadratic.estimated
    if not series:
        raise DsgesensError(
            "Series can be left out only of a likelihood of time series. For moments, use "
            "moment_sensitivity(kind='removal')."
        )
    own = deviations_of(quadratic.precision, quadratic.precision.estimated, quadratic.gradient)
    table, notes = pd.DataFrame(np.nan, quadratic.rows, list(series)), []
    for column, name in enumerate(series):
        try:
            rest = Change(series=[column]).applied(quadratic.objective).expanded(rows, [])
            precision = rest.information(rows, []).precision
        except SolutionError as error:
            notes.append(f"{name} has no gains. Without it: {error}")
            continue
        wider = deviations_of(precision, precision.estimated, quadratic.gradient)
        # What a series reveals in the presample is not counted, so it can cost information.
        table[name] = gain(wider, own, least=-np.inf)
        if (np.isnan(wider) & np.isfinite(own)).any():
            notes.append(f"Without {name} the curvature is not positive definite: it has no gains.")
    if undefined := list(table.index[~np.isfinite(own)]):
        notes.append(
            f"No series has a gain for {listed(undefined)}: even with all of them, there is no "
            "finite standard deviation."
        )
    return table, notes


def lost_without(gains: pd.DataFrame) -> list[str]:
    """A sentence for each series without which some estimate is not identified."""
    lost = {name: list(gains.index[gains[name] == 100]) for name in gains}
    return [f"Not identified without {n}: {listed(rows)}." for n, rows in lost.items() if rows]


def has_periods(quadratic: Quadratic) -> bool:
    return quadratic.hessian is not None and bool(quadratic.description.observables)


def period_tables(
    rounds: Rounds, periods: Any, confirm: int | None
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The change in each row without each period: by one step, and by re-estimation.

    The step is inv(H) times the change in the log-likelihood's slope. With the warnings.
    """
    if not has_periods(rounds.quadratic):
        raise DsgesensError(
            "Periods can be left out only of a time-series likelihood fitted to data, in an "
            "audit of the parameters that the fit estimated."
        )
    confirm = None if confirm is None else check_count("confirm", confirm, 0)
    quadratic = rounds.quadratic.exactly()
    objective, rows = quadratic.objective.for_tasks(), quadratic.estimated
    assert isinstance(objective, SmoothObjective)
    spans = _spans(objective, periods)
    outcomes = rounds.run("one step each", partial(_slope, objective, rows), [[], *spans.values()])
    whole, *slopes = (outcome.result() for outcome in outcomes)
    curvature = bordered(quadratic.curvature, (np.array(slopes) - whole).T)
    labels, notes = pd.Index(list(spans), name="period"), quadratic.unpredicted()
    actual = pd.DataFrame(np.nan, quadratic.rows, labels)
    if quadratic.no_maximum:
        return actual.copy(), actual, notes
    steps = pd.DataFrame(sensitivity(curvature)[:, len(quadratic.calibrated) :], rows, labels)
    indirect = mapped(quadratic.response.by_estimates, steps.to_numpy())
    predicted = pd.DataFrame(indirect + _direct(quadratic, spans.values()), quadratic.rows, labels)

    count = (_CONFIRMED if periods is None else len(spans)) if confirm is None else confirm
    chosen = ranked(_sizes(quadratic, predicted).to_dict())[:count]
    if chosen:
        try:
            actual[chosen], found = _reestimated(rounds, spans, steps, predicted[chosen])
        except DsgesensError as error:
            found = [f"No period's effect could be confirmed. {error}"]
        notes += found
    return predicted, actual, notes + _bound_notes(quadratic, steps.loc[:, actual.isna().all()])


def _slope(objective: SmoothObjective, names: Sequence[str], left_out: list[int]) -> Vector:
    surface = objective.without(periods=left_out).criterion(names)
    return surface.value_and_gradient(surface.values)[1]


def _direct(quadratic: Quadratic, spans: Iterable[list[int]]) -> Matrix | float:
    """What leaving out each span does to quantities that read the data, at the same estimates."""
    quantity, objective = quadratic.quantity, quadratic.inference.objective
    if quantity is None or quantity.is_of_parameters:
        return 0.0
    values, columns = quadratic.response.values, []
    for rows in spans:
        try:
            columns.append(quantity.at(Change(periods=rows).applied(objective)) - values)
        except DsgesensError:
            columns.append(values * np.nan)
    return np.column_stack(columns)


def _reestimated(
    rounds: Rounds, spans: dict[str, list[int]], steps: pd.DataFrame, predicted: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    quadratic, actual = rounds.quadratic, predicted * np.nan
    baseline, notes = rounds.baseline()
    tasks = [(spans[label], steps[label].fillna(0.0).to_numpy()) for label in predicted]
    attempts = rounds.attempts("without periods", lambda t: (Change(periods=t[0]), t[1]), tasks)
    for label, attempt in zip(predicted, attempts, strict=True):
        if attempt["failure"] is not None:
            notes.append(f"Re-estimation without {label} failed. {attempt['failure']}")
            continue
        actual[label] = pd.Series(rows_of(attempt)) - pd.Series(rows_of(baseline))
        if changed := sorted(set(attempt["at_bounds"]) ^ set(baseline["at_bounds"])):
            notes.append(f"Without {label}, a bound is reached or left by {listed(changed)}.")
    actual = actual.where(predicted.notna())  # the move of an unidentified estimate is arbitrary
    moves, misses = (_sizes(quadratic, each) for each in (actual, actual - predicted))
    if len(far := misses[(misses > _FAR_OFF * moves) & (misses > _SLIGHT)]):
        notes.append(
            f"Without {far.idxmax()}, one step misses re-estimation by {far.max():.2f} standard "
            "errors. Rely only on the moves that were re-estimated."
        )
    return actual, notes


def _sizes(quadratic: Quadratic, changes: pd.DataFrame) -> pd.Series:
    """The largest in each column, in standard errors."""
    return changes.abs().div(quadratic.row_units, axis=0).max().fillna(0.0)


def _bound_notes(quadratic: Quadratic, steps: pd.DataFrame) -> list[str]:
    """Of the steps in the estimates that no re-estimation has replaced."""
    box, notes = quadratic.objective.parameters.box(quadratic.estimated), []
    reached = steps.add(quadratic.estimates, axis=0)
    beyond = reached.lt(box.lower, axis=0) | reached.gt(box.upper, axis=0)
    if beyond.any(axis=None):
        notes.append(
            f"One step takes {listed(list(steps.index[beyond.any(axis=1)]))} beyond a bound "
            f"without {some(list(steps.columns[beyond.any()]), 4)}, so it does not hold there."
        )
    if quadratic.at_bounds and not steps.empty:
        notes.append(
            f"One step keeps {listed(quadratic.at_bounds)} on a bound. It does not hold for a "
            "period without which the estimate would leave that bound."
        )
    return notes


def _spans(objective: SmoothObjective, periods: Any) -> dict[str, list[int]]:
    """The rows of each period or range, by its label. Undated periods count from 1."""
    name, data = objective.name, objective.observations()
    assert data is not None
    timeline, seen = unbroken_timeline(data.index), data.notna().to_numpy()
    labels = period_labels(data.index)
    if periods is None:
        return {label: [row] for row, label in enumerate(labels)}
    spans, several = {}, isinstance(periods, Iterable) and not isinstance(periods, str)
    for each in periods if several else [periods]:
        text = str(each).removeprefix("period ")
        text = text if ":" in text else f"{text}:{text}"
        if timeline:
            try:
                start, stop = sample_bounds(name, timeline, text, 1, None)
            except DataError as error:
                raise DataError(f"'{each}' cannot be left out. {error}") from None
        else:
            ends = re.fullmatch(r"(\d{1,9}):(\d{1,9})", text)
            start, stop = (int(ends[1]) - 1, int(ends[2])) if ends else (0, 0)
            if not 0 <= start < stop <= len(data):
                raise DsgesensError(
                    f"The data have no dates, so a period is a number from 1 to {len(data)}, and a "
                    f"range is written as '3:8'; not '{each}'."
                )
        label = labels[start]
        if stop > start + 1:
            label += f":{labels[stop - 1].removeprefix('period ')}"
        spans[label] = list(range(start, stop))
        if emptied := list(data.columns[~np.delete(seen, spans[label], axis=0).any(axis=0)]):
            raise DsgesensError(f"Without {label}, nothing is left of {listed(emptied)}.")
    if not spans:
        raise DsgesensError("periods names no period to leave out.")
    return spans
