"""Posterior draws as ArviZ reads them, and their file. docs/reference/formats.md describes it."""

from __future__ import annotations

import json
import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict, cast

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Stack
from dsgesens.errors import DataError
from dsgesens.estimation.sampling.page import RunDiagnostics
from dsgesens.storage import POSTERIOR, __version__, user_path, write_atomically

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import DataTree

# The first under ArviZ 0.x, and the second from 1.0.
Posterior: TypeAlias = "InferenceData | DataTree"
_OF_THE_RUN = ("method", "freed", "seed", "interrupted")  # the settings that diagnostics repeat


@dataclass(frozen=True)
class SamplerSettings:
    draws: int
    tune: int
    chains: int
    cores: int
    seed: int
    target_accept: float


class StoredMode(TypedDict):
    peak: dict[str, float]
    expected: float  # its share, as estimated before the chains ran
    holds_fit: bool


def _bundle(groups: dict[str, Any]) -> Posterior:
    import xarray as xr

    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz as az
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def to_posterior(
    variables: dict[str, dict[str, Matrix]],
    pointwise: Stack,
    data: pd.DataFrame | None,
    stored_fit: str,
    settings: dict[str, Any],
) -> Posterior:
    """Bundle each group's `variables`, by chain and draw, and the log-likelihood by period too."""
    import xarray as xr

    # A parameter named like a dimension would be taken for its coordinate.
    for clash in {"chain", "draw"} & set(variables["posterior"]):
        raise DataError(f"ArviZ keeps the name '{clash}' for itself, so rename that parameter.")
    axes = {"chain": np.arange(pointwise.shape[0]), "draw": np.arange(pointwise.shape[1])}
    labels = range(pointwise.shape[2]) if data is None else data.index
    dims, periods = tuple(axes), np.array([str(label) for label in labels], object)
    groups = {
        group: xr.Dataset({name: (dims, value) for name, value in members.items()}, axes)
        for group, members in variables.items()
    }
    groups["posterior"].attrs = {
        "format": POSTERIOR.name,
        "format_version": POSTERIOR.version,
        "written_by": __version__,
        "fit": stored_fit,
        "settings": json.dumps(settings),
    }
    counted = axes | {"period": periods[len(periods) - pointwise.shape[2] :]}
    groups["log_likelihood"] = xr.Dataset({"data": (tuple(counted), pointwise)}, counted)
    if data is not None:
        observed = {"period": periods, "observable": np.array(data.columns, object)}
        groups["observed_data"] = xr.Dataset({"data": (tuple(observed), data.to_numpy())}, observed)
    return _bundle(groups)


def save_posterior(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    """Write draws as NetCDF that holds the model and the data too.

    Parameters
    ----------
    posterior
        From `sample`. It may have been thinned or cut.
    path
        The file to write, such as "draws.nc". One that exists is replaced.
    """
    Draws(posterior)
    tree: Any = posterior.to_datatree() if hasattr(posterior, "to_datatree") else posterior
    write_atomically(user_path(path), bytes(tree.to_netcdf(engine="h5netcdf")))


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    """Open saved draws, written under any version of ArviZ.

    Parameters
    ----------
    path
        A file from `save_posterior`, or from `dsgesens sample`.

    Returns
    -------
    The draws as `sample` gives them: an InferenceData under ArviZ 0.x, and a DataTree from 1.0.
    """
    import xarray as xr

    file = user_path(path)
    if not file.is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise DataError(f"{path} cannot be read as NetCDF: {error}") from None
    posterior = _bundle(groups)
    Draws(posterior, source=str(path))
    return posterior


@dataclass(frozen=True)
class Draws:
    """What we need of a posterior, which the user may have thinned or cut."""

    posterior: Posterior
    source: str = "The posterior"

    def __post_init__(self) -> None:
        attributes = getattr(getattr(self.posterior, "posterior", None), "attrs", {})
        if attributes.get("format") != POSTERIOR.name:
            raise DataError(f"{self.source} does not hold draws made by dsgesens's sample.")
        POSTERIOR.check_version(self.source, attributes.get("format_version"))
        for name in ("fit", "settings"):
            if not isinstance(attributes.get(name), str):
                raise DataError(f"{self.source} is damaged: its draws have no attribute '{name}'.")
        try:
            for key in _OF_THE_RUN:
                self.settings[key]
            self.values  # noqa: B018 (fails here, where the source is known)
        except (KeyError, ValueError, TypeError) as error:
            raise DataError(f"{self.source} is damaged, or lacks a parameter: {error}") from None

    @cached_property
    def settings(self) -> dict[str, Any]:
        return dict(json.loads(self.posterior.posterior.attrs["settings"]))

    @property
    def names(self) -> list[str]:
        return list(self.settings["names"])

    @cached_property
    def values(self) -> Stack:
        group = self.posterior.posterior
        return np.stack([group[name].transpose("chain", "draw") for name in self.names], axis=2)

    @cached_property
    def diagnostics(self) -> RunDiagnostics:
        from dsgesens.estimation.sampling.diagnostics import diagnose

        group = getattr(self.posterior, "sample_stats", None)
        statistics = {} if group is None else {k: v.to_numpy() for k, v in group.data_vars.items()}
        modes, is_finished = (self.settings.get(key) for key in ("modes", "search_finished"))
        results = diagnose(
            self.names, self.values, statistics, modes or [], is_finished is not False
        )
        if self.settings["interrupted"]:
            results["warnings"].insert(
                0, f"Sampling was interrupted after {results['draws']} draws."
            )
        run = {key: self.settings[key] for key in _OF_THE_RUN}
        return cast("RunDiagnostics", {**run, **results})
