"""Parameter files, and the mode that Dynare saves after estimating."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsgesens.data.files import as_text, read_bytes
from dsgesens.data.matlab import is_mat, read_mat
from dsgesens.data.matlab.values import Workspace, as_names, as_vector
from dsgesens.data.parameter_table import Entry, csv_entries
from dsgesens.data.table import listing, shown
from dsgesens.errors import DataError, warn
from dsgesens.storage import user_path


def read_parameter_values(path: str | os.PathLike) -> dict[str, float]:
    """The named numbers in a .mat, CSV or JSON file."""
    file = user_path(path)
    raw = read_bytes(file)
    if is_mat(file, raw):
        entries = _mat_entries(file, read_mat(file, raw))
    elif file.suffix.lower() == ".json":
        entries = _json_entries(file, as_text(file, raw))
    elif file.suffix.lower() in (".csv", ".tsv", ".txt"):
        entries = csv_entries(file, as_text(file, raw))
    else:
        raise DataError(f"{file}: a parameter file must end in .mat, .csv or .json.")
    return _checked(file, entries)


def read_dynare_mode(path: str | os.PathLike) -> tuple[list[str] | None, NDArray[np.float64]]:
    """`parameter_names` and `xparam1` of a *_mode.mat file. Old files have no names.

    The order is: standard deviations of shocks, then of measurement errors, correlations of
    shocks, then of measurement errors, and last the parameters. A standard deviation has the bare
    name of its shock or observable, and a correlation is named as in "corr e1, e2".
    """
    file = user_path(path)
    variables = read_mat(file, read_bytes(file))
    if "xparam1" not in variables:
        raise DataError(
            f"{file} is not one of Dynare's mode files: it has no xparam1, only "
            f"{listing(variables) or 'nothing'}. Look for the file that ends in _mode.mat."
        )
    values = as_vector(variables["xparam1"])
    if values is None or not len(values):
        raise DataError(f"{file}: xparam1 is not a vector of real numbers.")
    names = as_names(variables.get("parameter_names"))
    if "parameter_names" in variables and (names is None or len(names) != len(values)):
        raise DataError(
            f"{file}: parameter_names does not name the {len(values)} values of xparam1."
        )
    places = [f"xparam1({i + 1})" for i in range(len(values))]
    _checked(file, zip(names or places, values.tolist(), places, strict=True))
    return names, values


def _checked(file: Path, entries: Iterable[Entry]) -> dict[str, float]:
    values: dict[str, float] = {}
    places: dict[str, str] = {}
    for name, value, place in entries:
        if not math.isfinite(value):
            raise DataError(f"{file}, {place}: '{name}' is missing or infinite. Give it a number.")
        if values.setdefault(name, value) != value:
            raise DataError(
                f"{file}: '{name}' is {values[name]} at {places[name]} but {value} at {place}. "
                "Keep one of them."
            )
        places.setdefault(name, place)
    if not values:
        raise DataError(f"{file} holds no parameter values.")
    return values


def _mat_entries(file: Path, variables: Workspace) -> list[Entry]:
    if "xparam1" in variables and "M_" not in variables:
        raise DataError(f"{file} is one of Dynare's mode files. Pass it with --at instead.")
    model = variables.get("M_", variables)
    if isinstance(model, dict) and {"params", "param_names"} <= set(model):
        # The other scalars of a results file are options and counts, or values gone stale.
        names, values = as_names(model["param_names"]), as_vector(model["params"])
        if names is None or values is None or len(names) != len(values):
            raise DataError(f"{file}: param_names does not name each value of params.")
        pairs = zip(names, values.tolist(), strict=True)
        return [(name, value, "M_.params") for name, value in pairs if not math.isnan(value)]
    scopes = {"": variables} | {f"{k}.": v for k, v in variables.items() if isinstance(v, dict)}
    entries = [
        (name, float(value.item()), prefix + name)
        for prefix, scope in scopes.items()
        for name, value in scope.items()
        if isinstance(value, np.ndarray) and value.size == 1
    ]
    if unset := [place for _, value, place in entries if not math.isfinite(value)]:
        warn(f"{file}: left out because they are NaN or infinite: {listing(unset)}.")
    return [entry for entry in entries if math.isfinite(entry[1])]


def _json_entries(file: Path, text: str) -> list[Entry]:
    try:
        # Objects as tuples of pairs, so that a repeated key is seen.
        content = json.loads(text, object_pairs_hook=tuple, parse_int=float)
    except json.JSONDecodeError as error:
        raise DataError(f"{file}:{error.lineno}:{error.colno}: not JSON: {error.msg}.") from None
    except RecursionError:
        content = None
    if not isinstance(content, tuple):
        raise DataError(f'{file} must hold one flat object, such as {{"beta": 0.99}}.')
    for name, value in content:
        if not isinstance(value, float):
            raise DataError(
                f"{file}: the value of {shown(name)} is not a number. The file must hold one flat "
                'object, such as {"beta": 0.99}.'
            )
    return [(name.strip(), value, f"entry {i}") for i, (name, value) in enumerate(content, 1)]
