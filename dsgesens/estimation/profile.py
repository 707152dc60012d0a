"""Profile intervals: the values of a parameter that re-estimation of the others cannot reject.

With the fall in the objective from its maximum written as d χ²/2, where d is its `dispersion`, a
value is inside if χ is below the normal quantile z. On a quadratic that is Wald's interval.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dsgesens.errors import DsgesensError
from dsgesens.estimation.interval_pages import (
    Interval,
    ProfileIntervalsResults,
    better_fit_sentence,
    interval_findings,
    intervals_page,
    left_out_sentence,
)
from dsgesens.estimation.objective import Objective, Optimum, Sandwiched, limited
from dsgesens.estimation.posterior import Budget
from dsgesens.estimation.profile_search import SLACK, interval_end
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.measures.curvature import inverse_if_definite, response
from dsgesens.numerics.optimiser import BudgetSpent, regularised
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.parallel import Running, run_tasks
from dsgesens.report.blocks import Page
from dsgesens.report.display import Displayed
from dsgesens.report.progress import progress_line
from dsgesens.storage import user_path, without_nonfinite

_APART = 0.2  # of Wald's half-width: ends that are further apart than this differ
_USUAL_LEVEL = 0.95
_UNASKED = 3000  # evaluations, for intervals that a fit takes of its own accord


class ProfileIntervals(Displayed, key="profile_intervals"):
    """Made by a fit's `profile_intervals`."""

    def __init__(self, results: ProfileIntervalsResults) -> None:
        self._results = results

    def _page(self) -> Page:
        return intervals_page(self.to_dict())

    @property
    def table(self) -> pd.DataFrame:
        """By name: `estimate`, `lower`, `upper`, `gaps`, `wald_lower`, `wald_upper` and `differs`.

        An end is infinite if no value was rejected, and NaN if it could not be found. `gaps`
        lists the ends of any stretches in between that are rejected.
        """
        rows = {
            name: {
                "estimate": each["estimate"],
                "lower": each["lower"]["value"],
                "upper": each["upper"]["value"],
                "gaps": sorted([*each["lower"]["gaps"], *each["upper"]["gaps"]]),
                "wald_lower": each["wald"][0],
                "wald_upper": each["wald"][1],
                "differs": each["differs"],
            }
            for name, each in self._results["intervals"].items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def statistics(self) -> pd.Series:
        """The chi-squared statistic of each value that was tried, by (parameter, value)."""
        found = {
            (name, value): statistic
            for name, each in self._results["intervals"].items()
            for value, statistic in each["tried"]
        }
        return pd.Series(found, dtype=float, name="chi_squared").rename_axis(["parameter", "value"])

    @property
    def warnings(self) -> list[str]:
        """What to know before relying on the intervals."""
        return list(self._results["warnings"])

    def to_dict(self) -> ProfileIntervalsResults:
        """The results as plain values, with None for what is infinite or undefined."""
        return without_nonfinite(self._results)


def profile_intervals(
    fitted: Objective,
    errors: Mapping[str, float],
    at_bounds: Sequence[str],
    level: float,
    running: Running,
    folder: Any = None,
    most_evaluations: int | None = None,
) -> ProfileIntervals:
    """Profile intervals of the parameters whose standard `errors` are given.

    With `most_evaluations`, the ends are taken in turn in this process, as far as those last.
    """
    estimated, z = fitted.parameters.estimated, float(ndtri(0.5 + level / 2))
    with one_blas_thread():
        objective = fitted.expanded(estimated, [])
        dispersions = _dispersions(objective, list(errors), at_bounds)
        # Given estimates come rounded, and what they fall short by would pass for a rejection.
        polished = objective.for_tasks().maximise({})
        origin = polished.objective if polished.value > objective.value() else objective
    top = origin.value()
    values = {name: objective.parameters.values[name] for name in estimated}
    tasks = [
        (name, side, dispersions[name], error) for name, error in errors.items() for side in (-1, 1)
    ]

    def ends(label: str, top: float) -> list[dict[str, Any]]:
        end = partial(interval_end, origin.for_tasks(), top, z)
        if most_evaluations is not None:
            budget, found = Budget(most_evaluations), list[dict[str, Any]]()
            with one_blas_thread(), suppress(BudgetSpent):
                for task in tasks:
                    found.append(end(task, budget))
            return found
        inputs = folder and {**objective.provenance(estimated), "estimates": values, "level": level}
        with progress_line(running.progress) as show:
            outcomes = run_tasks(
                end,
                tasks,
                workers=running.workers,
                scheduler=running.scheduler,
                folder=folder and user_path(folder) / label,
                fingerprint=inputs,
                show=lambda line: show(f"ends of the profile intervals: {line}"),
            )
        return [outcome.result() for outcome in outcomes]

    found, notes = ends("from-the-fit", top), []
    better = _better_fit(objective, [each["dip"] for each in found if each["dip"]])
    if better is not None and 2 * (better.value - top) > SLACK * np.nanmin([*dispersions.values()]):
        is_rejected = any(
            2 * (better.value - top) > 0.99 * z**2 * each for each in dispersions.values()
        )
        found = found if is_rejected else ends("from-a-better-fit", better.value)
        notes.append(better_fit_sentence({n: better.estimates[n] for n in errors}, is_rejected))
    intervals = {
        name: _interval(values[name], z * errors[name], lower, upper)
        for name, lower, upper in zip(errors, found[::2], found[1::2], strict=False)
    }
    return ProfileIntervals(
        {
            "model": objective.name,
            "level": level,
            "caveat": objective.description.interval_caveat,
            "intervals": intervals,
            "warnings": [*notes, *interval_findings(intervals)],
        }
    )


def intervals_beside_bounds(
    fitted: SmoothObjective, errors: Mapping[str, float], at_bounds: Sequence[str]
) -> ProfileIntervalsResults:
    """Intervals of the interior estimates, whose standard errors take those on a bound as known.

    They come in the order of how much that narrows them, until the budget is spent.
    """
    names = [name for name, error in errors.items() if name not in at_bounds and error < math.inf]
    results: ProfileIntervalsResults = {
        "model": fitted.name,
        "level": _USUAL_LEVEL,
        "caveat": fitted.description.interval_caveat,
        "intervals": {},
        "warnings": [],
    }
    try:
        if names and not fitted.is_slow:
            # No one re-estimation may take what all the others need.
            ready = limited(fitted, 100 + 5 * len(errors)).prepared()[0]
            narrowing = _narrowing(ready, at_bounds)
            ordered = {name: errors[name] for name in sorted(names, key=lambda n: -narrowing[n])}
            results = profile_intervals(
                ready, ordered, at_bounds, _USUAL_LEVEL, fitted.running, None, _UNASKED
            ).to_dict()
            names = list(ordered)
    except DsgesensError as error:  # the estimates stand
        return results | {"warnings": [f"The profile intervals could not be found. {error}"]}
    found = results["intervals"]
    if rest := [name for name in names if name not in found]:
        results["warnings"].append(left_out_sentence(rest))
    return results | {"intervals": {name: found[name] for name in errors if name in found}}


def _narrowing(fitted: SmoothObjective, held: Sequence[str]) -> dict[str, float]:
    """Of each other estimate: its variance with the `held` ones free, over that with them fixed."""
    posterior, names = fitted.posterior(), fitted.parameters.estimated
    x, inner = posterior.surface.values, np.isin(names, held, invert=True)
    with one_blas_thread():
        curvature = regularised(posterior.information(x), posterior.box.ranges(x))
    free, fixed = (np.diag(inverse_if_definite(c)) for c in (curvature, curvature[inner][:, inner]))
    return dict(zip(compress(names, inner), np.nan_to_num(free[inner] / fixed), strict=True))


def unlike_a_quadratic(
    fitted: Objective, errors: Mapping[str, float], at_bounds: Sequence[str]
) -> list[str]:
    """The estimates whose Wald interval is in doubt, worst first, from a few evaluations.

    With the other estimates following on a straight line, χ should be the distance in standard
    errors. That is tried at the interval's ends, and twice as far out for a second optimum.
    """
    rows = [name for name in fitted.parameters.estimated if name not in at_bounds]
    names = [name for name in errors if name in rows and 0 < errors[name] < math.inf]
    if not names:
        return []
    objective, misses = fitted.expanded(rows, []), {}
    curvature = objective.information(rows, [])
    dispersions = _dispersions(objective, names, at_bounds)
    x = objective.parameters.x[objective.parameters.places(rows)]
    distances = ndtri(0.975) * np.array([-2, -1, 1, 2])
    for name in names:
        moved = np.array([rows.index(name)])
        others, line = np.delete(np.arange(len(rows)), moved), np.ones(len(rows))
        line[others] = np.nan_to_num(response(curvature.criterion, others, moved)[:, 0])
        try:
            ends = [dict(zip(rows, x + k * errors[name] * line, strict=True)) for k in distances]
            there = [objective.at(objective.parameters.clipped(each)).value() for each in ends]
            falls = np.maximum(objective.value() - np.array(there), 0.0)
            misses[name] = np.abs(np.sqrt(2 * falls / dispersions[name] / distances**2) - 1).max()
        except DsgesensError:
            misses[name] = math.inf
    return sorted((name for name in names if misses[name] > _APART), key=lambda name: -misses[name])


def _better_fit(objective: Objective, dips: Sequence[Sequence[Any]]) -> Optimum | None:
    """The optimum that the lowest dip in any profile leads to."""
    if dips:
        with one_blas_thread(), suppress(DsgesensError):
            return objective.for_tasks().at(min(dips, key=lambda dip: dip[0])[1]).maximise({})
    return None


def _dispersions(
    objective: Objective, names: Sequence[str], at_bounds: Sequence[str]
) -> dict[str, float]:
    """Like standard errors, with the other estimates that are on a bound held there."""
    if not isinstance(objective, Sandwiched):
        return dict.fromkeys(names, 1.0)
    inner = [name for name in objective.parameters.estimated if name not in at_bounds]
    found = dict(zip(inner, objective.dispersion(inner).tolist(), strict=True)) if inner else {}
    return {
        name: found[name] if name in found else float(objective.dispersion([*inner, name])[-1])
        for name in names
    }


def _interval(
    estimate: float, reach: float, lower: dict[str, Any], upper: dict[str, Any]
) -> Interval:
    ends = [lower["end"]["value"], upper["end"]["value"]]
    wald = [estimate - reach, estimate + reach]
    alike = math.isfinite(reach) and np.allclose(ends, wald, rtol=0, atol=_APART * reach)
    alike = alike and not (lower["end"]["gaps"] or upper["end"]["gaps"])
    return {
        "estimate": estimate,
        "lower": lower["end"],
        "upper": upper["end"],
        "wald": wald,
        "differs": not (alike or np.isnan(ends).all() or ends == wald),
        "tried": sorted([*lower["tried"], *upper["tried"][1:]]),
    }
