"""What Dynare has saved of a model, as values for it: a mode file, or *_results.mat."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

from dsgesens.dsge.calibration import Calibration
from dsgesens.dsge.of_model import bounds_by_name
from dsgesens.errors import DataError, DsgesensError, warn
from dsgesens.readers.data.parameters import read_dynare_mode, read_dynare_results
from dsgesens.readers.dynare.definition import ModelDefinition
from dsgesens.readers.grammar.source import find_file
from dsgesens.readers.table import listing

# Dynare lists its estimates in these groups, and within each in the order of the file.
_GROUPS = ("SE_", "SE_EOBS_", "CC_", "CC_EOBS_", "")


def _our_name(label: str, estimated: list[str]) -> str:
    """Dynare writes `e` or `SE_e` for a standard deviation, and `corr a, b` for a correlation."""
    candidates = [label, f"SE_{label}", f"SE_EOBS_{label}"]
    if label.startswith("corr "):
        pair = [part.strip() for part in label.removeprefix("corr ").split(",")]
        candidates = [g + "_".join(o) for g in ("CC_", "CC_EOBS_") for o in (pair, pair[::-1])]
    return next((name for name in candidates if name in estimated), label)


def _mode(path: str | os.PathLike[str], definition: ModelDefinition) -> dict[str, float]:
    labels, values = read_dynare_mode(path)
    estimated = [parameter.name for parameter in definition.estimated]
    if labels is not None:
        names = [_our_name(label, estimated) for label in labels]
    elif len(values) != len(estimated):
        raise DataError(
            f"{path} has {len(values)} values, but {len(estimated)} parameters are estimated."
        )
    else:
        warn(f"{path} has no names, so its values are taken in the order of estimated_params.")
        names = sorted(estimated, key=lambda name: _GROUPS.index(definition.prefix(name)))
    return dict(zip(names, values.tolist(), strict=True))


def _mismatch(names: Collection[str], estimated: Collection[str]) -> str | None:
    missing = ", ".join(name for name in estimated if name not in names)
    extra = ", ".join(name for name in names if name not in estimated)
    if not missing and not extra:
        return None
    return (
        f"Estimated parameters that it lacks: {missing or 'none'}. Others that it has: "
        f"{extra or 'none'}."
    )


def saved_estimates(
    path: str | os.PathLike[str], calibration: Calibration, method: str
) -> dict[str, float]:
    """The estimates in a mode file, or those by this method in Dynare's results."""
    definition, results = calibration.definition, read_dynare_results(path)
    if results is None:
        found = _mode(path, definition)
    else:
        found = results.estimates.get(method, {})
        if not found:
            found = {name: v for name, v in results.values.items() if name in calibration.starts}
            if method != "moments":  # which leaves its estimates in M_
                warn(f"{path} has no estimates by the method '{method}', so its M_ is used.")
        if other := _differing(calibration, results.values, calibration.calibrated()):
            warn(
                f"{path} has other calibrated values than {definition.name}: {listing(other)}. "
                "To use them, give it as --parameters (parameter_file) too."
            )
    if mismatch := _mismatch(found, calibration.starts):
        raise DataError(f"{path} is not a mode of {definition.name}. {mismatch}")
    return found


def _differing(
    calibration: Calibration, saved: Mapping[str, float], names: Collection[str]
) -> list[str]:
    own = calibration.parameters
    return [n for n in names if n in saved and not math.isclose(own[n], saved[n], abs_tol=1e-14)]


def saved_changes(
    calibration: Calibration, saved: Mapping[str, float], given: Collection[str]
) -> tuple[dict[str, float], list[str]]:
    """The saved estimates, and the derived values that the file's assignments do not explain.

    A derived value is only stale if it follows an estimate, or one that the user has `given`.
    """
    definition, followers = calibration.definition, calibration.program().followers
    names = [
        name
        for name, behind in followers.items()
        if not behind & {*given, *calibration.starts} and name not in definition.steady_parameters
    ]
    names, notes = _differing(calibration, saved, names), []
    if names:
        notes.append(
            f"Dynare's results have other values than {definition.name} derives for "
            f"{listing(names)}. Those are used, and follow no other parameter."
        )
    names += [name for name in calibration.starts if name in saved and name not in given]
    return {name: saved[name] for name in names}, notes


def starting_from_mode_file(calibration: Calibration) -> Calibration:
    """As in Dynare, the file is looked for along the path, and may fit in part."""
    definition, written = calibration.definition, calibration.definition.mode_file
    if written is None or not calibration.starts:
        return calibration
    path, starts, problem = _mode_file(definition), dict(calibration.starts), None
    try:
        if path is None:
            raise DataError("There is no such file.")
        found = _mode(path, definition)
        problem = _mismatch(found, starts)
        given = calibration.recipe.loaded_with
        starts |= {name: v for name, v in found.items() if name in starts and name not in given}
        _check_start(calibration, starts)
        calibration = replace(calibration, starts=starts)
        problem = problem and f"fits only in part. {problem}"
    except DsgesensError as error:
        problem = f"is not used as the start. {' '.join(str(error).split())}"
    notes = [f"{definition.name}: mode_file={written} {problem}"] if problem else []
    return calibration.noting(notes)


def _mode_file(definition: ModelDefinition) -> Path | None:
    folders = [definition.folder / inner for inner in definition.search_path if definition.folder]
    names = [definition.mode_file + end for end in (".mat", "") if definition.mode_file]
    paths = (find_file(folder, name) for folder in folders for name in names)
    return next(filter(None, paths), None)


def chosen_mode(definition: ModelDefinition) -> dict[str, float] | None:
    """The values in the `mode_file`, if there is one to read."""
    if (path := _mode_file(definition)) is not None:
        with _silently():
            return _mode(path, definition)
    return None


def saved_beside(calibration: Calibration, method: str) -> list[dict[str, float]]:
    """The estimates that runs of Dynare have left with the model file, where they fit it."""
    stem, found = Path(calibration.definition.name).stem, []
    for inner, end in product(("", f"{stem}/Output/"), ("mode", "mh_mode", "results")):
        if path := find_file(calibration.definition.folder, f"{inner}{stem}_{end}.mat"):
            with _silently():
                found.append(saved_estimates(path, calibration, method))
    return found


@contextmanager
def _silently() -> Iterator[None]:
    with suppress(DsgesensError), warnings.catch_warnings(action="ignore"):
        yield


def _check_start(calibration: Calibration, starts: Mapping[str, float]) -> None:
    for name, (low, high) in bounds_by_name(calibration.definition, [], [*starts], True).items():
        if not low <= starts[name] <= high:
            raise DataError(f"Its {name}, {starts[name]:g}, is outside [{low:g}, {high:g}].")
    calibration.changed(starts).solving(calibration.definition.options.loglinear).solve()
