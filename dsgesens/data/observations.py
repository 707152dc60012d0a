"""From any source of data to the observables in the sample."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from numpy.typing import ArrayLike

from dsgesens.errors import DataError, suggestion


def read_observations(
    source: str | os.PathLike | pd.DataFrame | Mapping[str, ArrayLike],
    observables: Sequence[str],
    *,
    sample: str | None = None,
    first_obs: int = 1,
    nobs: int | None = None,
    xls_sheet: str | int | None = None,
    xls_range: str | None = None,
) -> pd.DataFrame:
    """The observables as float columns, oldest row first, NaN where missing."""
    if sample is not None or xls_sheet is not None or xls_range is not None:
        raise DataError("sample, xls_sheet and xls_range are not supported.")
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if not path.is_file():
            raise DataError(f"{path}: there is no such file.")
        if path.suffix == ".mat":
            from scipy.io import loadmat

            source = loadmat(path, squeeze_me=True)
        else:
            source = pd.read_csv(path, float_precision="round_trip")
    for name in observables:
        if name not in source:
            raise DataError(f"The data have no '{name}'.{suggestion(name, map(str, source))}")
    frame = pd.DataFrame({name: source[name] for name in observables}).astype(float)
    stop = len(frame) if nobs is None else first_obs - 1 + nobs
    if not 1 <= first_obs <= stop <= len(frame):
        raise DataError(f"first_obs and nobs reach outside the {len(frame)} rows of the data.")
    frame = frame.iloc[first_obs - 1 : stop]
    return frame if isinstance(frame.index, pd.PeriodIndex) else frame.reset_index(drop=True)
