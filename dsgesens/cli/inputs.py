"""From a command's flags to its model, data and fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

from dsgesens import estimating
from dsgesens.errors import DsgesensError
from dsgesens.fit import Fit
from dsgesens.language import parse_define
from dsgesens.language.definition import EstimationOptions
from dsgesens.loading import load_model
from dsgesens.model import Model

Flags = dict[str, Any]

MODEL_FLAGS = ("settings", "defines", "parameters", "freeze_assignments")
SEARCH_FLAGS = ("method", "starts", "seed", "max_iterations", "at")
DATA_FLAGS = ("sample", *(option.name for option in fields(EstimationOptions)))


def model_from(flags: Flags) -> Model:
    return load_model(
        flags["model"],
        defines=dict(parse_define(text) for text in flags["defines"] or []),
        parameters=dict(_setting(text) for text in flags["settings"] or []),
        parameter_file=flags["parameters"],
        freeze_assignments=flags["freeze_assignments"],
    )


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise DsgesensError(f"--set takes NAME=NUMBER, as in delta=0.02, not '{text}'.") from None


def data_from(flags: Flags) -> str | None:
    if flags["data"] is not None:
        refuse(flags, ["datafile"], "DATA, which is the same thing")
    source: str | None = flags["data"]
    return source


def fit_from(model: Model, flags: Flags, warnings: list[str]) -> Fit:
    fit = estimating.estimate(
        model,
        data_from(flags),
        **given(flags, (*SEARCH_FLAGS, *DATA_FLAGS, "workers", "scheduler")),
    )
    return replace(fit, warnings=merged(warnings, fit.warnings))


def split_names(text: str | None) -> list[str] | None:
    return None if text is None else text.replace(",", " ").split()


def given(flags: Flags, names: Iterable[str]) -> Flags:
    return {name: flags[name] for name in names if flags[name] is not None}


def refuse(flags: Flags, names: Iterable[str], other: str) -> None:
    spelled = {"data": "DATA", "settings": "--set", "defines": "-D"}
    for name, value in given(flags, names).items():
        if value not in ([], ()) and (value or name != "freeze_assignments"):
            flag = spelled.get(name, f"--{name.replace('_', '-')}")
            raise DsgesensError(f"{flag} cannot be used with {other}.")


def merged(first: list[str], second: list[str]) -> list[str]:
    return list(dict.fromkeys([*first, *second]))
