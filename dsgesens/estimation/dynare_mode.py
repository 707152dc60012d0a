"""Matches the values in Dynare's mode file to a model's estimated parameters."""

from __future__ import annotations

import os

from dsgesens.data import read_dynare_mode
from dsgesens.errors import DataError, warn
from dsgesens.language.definition import ModelDefinition

# Dynare lists its estimates in these groups, and within each in the order of the file.
_GROUPS = ("SE_", "SE_EOBS_", "CC_", "CC_EOBS_", "")


def _our_name(label: str, estimated: list[str]) -> str:
    """Dynare writes `e` or `SE_e` for a standard deviation, and `corr a, b` for a correlation."""
    candidates = [label, f"SE_{label}", f"SE_EOBS_{label}"]
    if label.startswith("corr "):
        pair = [part.strip() for part in label.removeprefix("corr ").split(",")]
        candidates = [g + "_".join(o) for g in ("CC_", "CC_EOBS_") for o in (pair, pair[::-1])]
    return next((name for name in candidates if name in estimated), label)


def mode_values(path: str | os.PathLike[str], definition: ModelDefinition) -> dict[str, float]:
    labels, values = read_dynare_mode(path)
    estimated = [parameter.name for parameter in definition.estimated]
    if labels is None:
        if len(values) != len(estimated):
            raise DataError(
                f"{path} has {len(values)} values, but {len(estimated)} parameters are estimated."
            )
        warn(f"{path} has no names, so its values are taken in the order of estimated_params.")
        order = sorted(estimated, key=lambda name: _GROUPS.index(definition.prefix(name)))
        return dict(zip(order, values.tolist(), strict=True))
    names = [_our_name(label, estimated) for label in labels]
    if sorted(names) != sorted(estimated):
        missing = ", ".join(name for name in estimated if name not in names) or "none"
        extra = ", ".join(name for name in names if name not in estimated) or "none"
        raise DataError(
            f"{path} is not a mode of {definition.name}. Estimated parameters that it lacks: "
            f"{missing}. Others that it has: {extra}."
        )
    return dict(zip(names, values.tolist(), strict=True))
