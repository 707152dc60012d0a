"""The observations as the likelihood sees them, and the options that shape them."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from dsgesens.arguments import check_count, check_flag, check_known
from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DataError, ModelError
from dsgesens.readers.dynare.definition import EstimationOptions, ModelDefinition

WIDE_START = 2  # lik_init: a large variance for each state, in place of the model's own
LAYOUT = ("columns", "frequency", "rows")  # options for the reader, which no model file has
_DATED_ROWS = {"first_obs": "first_date", "nobs": "last_obs"}  # what the user's option replaces


class LikelihoodOptions(TypedDict, total=False):
    """The options of Dynare's `estimation` command that matter even without data.

    first_obs
        The first row of the data to use, from 1. This and the following default to the file's.
    presample
        The number of periods that only start the filter.
    prefilter
        Whether the data are demeaned.
    loglinear, logdata
        Whether the model is linearised in logs, and whether the data are logs already.
    lik_init, diffuse_filter
        1 or 3 starts the filter exactly, as does `diffuse_filter=True`; 2 gives it a wide start.
    """

    first_obs: int | None
    presample: int | None
    prefilter: bool | None
    loglinear: bool | None
    logdata: bool | None
    lik_init: int | None
    diffuse_filter: bool | None


class DataOptions(LikelihoodOptions, total=False):
    """All the options that choose and shape a model's data."""

    datafile: str | os.PathLike[str] | None
    sample: str | None
    nobs: int | None
    xls_sheet: str | int | None
    xls_range: str | None
    columns: Mapping[str, str] | None
    frequency: str | None
    rows: str | None


DataOptions.__doc__ = f"""{inspect.getdoc(LikelihoodOptions)}
datafile, sample, nobs
    A file in place of the model's own; dates such as "1966Q1:2004Q4"; and the number of rows.
xls_sheet, xls_range
    An Excel sheet, and cells such as "B2:H200".
columns
    The observables' names in the data, where they differ: {{"interest": "FEDFUNDS"}}.
frequency
    The model's: "annual", "semiannual", "quarterly" or "monthly". By default that of the rows.
rows
    For rows without dates: "newest-first", or "as-written" if each is a period, oldest first."""


def estimation_options(definition: ModelDefinition) -> EstimationOptions:
    """Raises if the file cannot be followed as far as its estimation."""
    if definition.obstacle is not None:
        raise ModelError(definition.obstacle)
    return definition.options


def with_options(options: EstimationOptions, changes: dict[str, Any]) -> EstimationOptions:
    """The file's options with the user's on top. None leaves an option as it is."""
    check_known(changes, DataOptions.__annotations__.keys() - {"sample"}, "an estimation option")
    given = {name: value for name, value in changes.items() if value is not None}
    given = {name: value for name, value in given.items() if name not in LAYOUT}
    for name, least in (("presample", 0), ("lik_init", 1), ("first_obs", 1), ("nobs", 1)):
        if name in given:
            given[name] = check_count(name, given[name], least)
    for name in ("prefilter", "loglinear", "logdata", "diffuse_filter"):
        if name in given:
            given[name] = check_flag(name, given[name])
    if "lik_init" in given:
        given.setdefault("diffuse_filter", False)
    given |= {dated: None for key, dated in _DATED_ROWS.items() if key in given}
    result = replace(options, **given)
    return replace(result, lik_init=3) if result.diffuse_filter else result


def shaping_options(options: EstimationOptions) -> dict[str, Any]:
    """The options that still matter once the sample's rows have been chosen."""
    names = ("first_obs", "presample", "prefilter", "loglinear", "logdata", "lik_init")
    return {name: getattr(options, name) for name in names}


@dataclass(frozen=True)
class Sample:
    values: Matrix  # (periods, observables), in logs and demeaned as the options say
    options: EstimationOptions
    times: Matrix  # like `values`: what the slope of an observation trend is multiplied by
    hypothetical: bool = False  # no data: `values` only says that nothing is missing
    notes: Sequence[str] = ()  # the warnings of reading the data
    removed: Vector | float = 0.0  # the means that `prefilter` has taken from the values

    def __post_init__(self) -> None:
        if self.options.lik_init > 3:
            raise ModelError(
                f"lik_init={self.options.lik_init} is not supported. Pass lik_init=1 "
                "(--lik-init 1) for the stationary distribution, exactly diffuse along unit roots."
            )
        if self.options.presample >= len(self.values):
            raise DataError(
                f"presample={self.options.presample} leaves none of the {len(self.values)} periods."
            )

    @classmethod
    def of(cls, data: pd.DataFrame, options: EstimationOptions) -> Sample:
        values: Matrix = np.array(data, dtype=np.float64, order="C")
        if options.loglinear and not options.logdata:
            for row, column in np.argwhere(values <= 0)[:1]:
                raise DataError(
                    f"loglinear takes logs of the data, but {data.columns[column]} is "
                    f"{values[row, column]:g} in period {row + 1} of the sample. If the data are "
                    "logs already, add the option logdata."
                )
            values = np.log(values)
        removed = series_means(values) if options.prefilter else 0.0
        return cls(values - removed, options, _times(values, options), removed=removed)

    @classmethod
    def without_data(cls, periods: int, observables: int, options: EstimationOptions) -> Sample:
        values = np.zeros((check_count("periods", periods, 1), observables))
        return cls(values, options, _times(values, options), True)


def series_means(values: Matrix) -> Vector:
    return np.asarray(np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1))


def _times(values: Matrix, options: EstimationOptions) -> Matrix:
    """Demeaning takes from a series the mean of its trend in the periods when it is observed."""
    times = options.first_obs + np.indices(values.shape, dtype=np.float64)[0]
    if not options.prefilter:
        return np.asarray(times)
    seen = ~np.isnan(values)
    return np.asarray(times - (times * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
