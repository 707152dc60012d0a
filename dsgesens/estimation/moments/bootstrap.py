"""`bootstrap_covariance`: the covariance of moments, from the micro data behind them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_count, check_seed, public
from dsgesens.arrays import Indices, Vector
from dsgesens.errors import DsgesensError, suggestion, warn
from dsgesens.estimation import inputs
from dsgesens.estimation.labels import index_of, moment_names, named
from dsgesens.estimation.moments.expansion import MomentReader
from dsgesens.parallel import run_tasks
from dsgesens.report.progress import progress_line

_FEW_CLUSTERS = 30


@public()
def bootstrap_covariance(
    moments: Callable[[pd.DataFrame], Any],
    data: pd.DataFrame,
    cluster: Hashable | None = None,
    *,
    draws: int = 1000,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Estimate the covariance of the data's moments, by drawing rows or clusters with replacement.

    Parameters
    ----------
    moments, data
        A function from a DataFrame to the moments, and the data. `moments(data)` is the target.
    cluster
        The column whose rows are drawn together, such as a household's id. Each drawn cluster gets
        a new id, so that one which is drawn twice counts as two.
    draws, seed
        The number of samples. The same seed gives the same result, with any workers.

    Returns
    -------
    The `covariance` of a `MomentProblem`, labelled as the moments are.

    Examples
    --------
    >>> panel = pd.DataFrame({"id": np.arange(200) // 4, "wage": np.arange(200) % 7})
    >>> ds.bootstrap_covariance(lambda d: d.wage.agg(["mean", "var"]), panel, "id", draws=50)
    """
    if not callable(moments) or not isinstance(data, pd.DataFrame):
        raise DsgesensError("Give a function of a DataFrame that returns moments, then the data.")
    check_count("draws", draws, 2)
    groups = _groups(data, cluster)
    target, keys = inputs.flattened(moments(data.copy()), "The data's moments")
    inputs.check_finite(target, "The vector of the data's moments")
    read = MomentReader(moment_names(keys), len(target))
    evaluate = partial(_moments_of, moments, read, data, groups)
    if cluster is not None and not _is_target(partial(evaluate, cluster), len(groups), target):
        warn(
            f"The moments depend on the values of {cluster}, so drawn clusters keep theirs. "
            f"Grouping by {cluster} would then merge a cluster that is drawn twice."
        )
        cluster = None
    with progress_line(progress) as show:
        task = partial(_draw, partial(evaluate, cluster), len(groups), check_seed(seed))
        outcomes = run_tasks(task, range(draws), workers=workers, scheduler=scheduler, show=show)
    if failures := [outcome.failure for outcome in outcomes if outcome.failure is not None]:
        raise DsgesensError(
            f"The moments failed in {len(failures)} of {draws} samples, and leaving those out "
            f"would bias the covariance. A cell may be too small. The first: {failures[0]}"
        )
    index = index_of(keys) if keys and named(keys) else pd.RangeIndex(len(target))
    covariance = np.cov([outcome.value for outcome in outcomes], rowvar=False)
    return pd.DataFrame(np.atleast_2d(covariance), index, index)


def _groups(data: pd.DataFrame, cluster: Hashable | None) -> list[Indices]:
    """The rows of each cluster."""
    codes = np.arange(len(data))
    if cluster is not None:
        if not isinstance(cluster, Hashable) or cluster not in data.columns:
            hint = suggestion(str(cluster), [str(name) for name in data.columns])
            raise DsgesensError(f"cluster must name a column of the data.{hint}")
        codes = pd.factorize(data[cluster])[0]
        if (codes < 0).any():
            raise DsgesensError(f"{cluster} is missing in row {np.argmin(codes) + 1} of the data.")
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    if len(groups) < 2:
        raise DsgesensError("A bootstrap needs at least two rows or clusters to draw from.")
    if len(groups) < _FEW_CLUSTERS:
        warn(f"With only {len(groups)} rows or clusters, the covariance tends to be too small.")
    return groups


def _moments_of(
    moments: Callable[[pd.DataFrame], Any],
    read: MomentReader,
    data: pd.DataFrame,
    groups: list[Indices],
    renumbered: Hashable | None,
    chosen: Indices,
) -> Vector:
    rows = [groups[each] for each in chosen]
    sample = data.take(np.concatenate(rows))
    if not any(data.index.names):  # repeated labels would break pandas' alignment
        sample = sample.reset_index(drop=True)
    if renumbered is not None:
        sample[renumbered] = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
    result = moments(sample)
    try:
        return read(result)
    except DsgesensError as error:
        raise DsgesensError(f"The function {error}") from None


def _is_target(evaluate: Callable[[Indices], Vector], count: int, target: Vector) -> bool:
    """Whether the moments stay as they are when the clusters swap their ids."""
    try:
        return np.allclose(evaluate(np.arange(count)[::-1]), target, 1e-6, 1e-12)
    except Exception:  # the user's function may look for an id in any way
        return False


def _draw(evaluate: Callable[[Indices], Vector], count: int, seed: int, number: int) -> Vector:
    return evaluate(np.random.default_rng([seed, number]).integers(count, size=count))
