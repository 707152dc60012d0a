"""A run folder, which keeps finished tasks as strict JSON. See docs/reference/formats.md."""

from __future__ import annotations

import builtins
import hashlib
import json
import math
import os
import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dsgesens.errors import DataError, DsgesensError, DsgesensWarning, warn
from dsgesens.parallel.outcome import Finished, Outcome
from dsgesens.storage import RUN, __version__, check_writable, to_json, user_path, write_atomically

_ARRAY_TYPES = {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}


def encode(value: Any) -> Any:
    """What JSON has no form for becomes an object with a key that starts with $."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is list:
        return [encode(item) for item in value]
    if type(value) is tuple:
        return {"$tuple": encode(list(value))}
    if type(value) is dict:
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$dict": [encode(list(pair)) for pair in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_TYPES:
        kind, entries = _ARRAY_TYPES[value.dtype.kind], value.ravel().tolist()
        return {"$array": encode(entries), "type": kind, "shape": list(value.shape)}
    raise TypeError(f"A run folder holds plain data, not {type(value).__name__}.")


def decode(stored: Any) -> Any:
    match stored:
        case list():
            return [decode(item) for item in stored]
        case {"$float": text}:
            return float(text)
        case {"$tuple": items}:
            return tuple(decode(items))
        case {"$dict": pairs}:
            return dict(decode(pairs))
        case {"$array": entries, "type": kind, "shape": shape} if kind in _ARRAY_TYPES.values():
            return np.array(decode(entries), kind).reshape(shape)
        case {"$array": _}:
            raise ValueError("an array has no known type or shape")
        case dict():
            return {key: decode(item) for key, item in stored.items()}
    return stored


def digest(value: Any) -> str:
    return checksum(encode(value))


def checksum(stored: Any) -> str:
    text = json.dumps(stored, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


_MANIFEST = "run.json"
_DAMAGE = (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError)
_CATEGORIES = {
    kind.__name__: kind
    for kind in (DsgesensWarning, *vars(builtins).values())
    if isinstance(kind, type) and issubclass(kind, Warning)
}


class RunFolder:
    def __init__(
        self, path: str | os.PathLike[str], fingerprint: Any, arguments: Sequence[Any]
    ) -> None:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise DsgesensError(f"folder must be a path, not {path!r}.")
        self._name, self._path = os.fspath(path), user_path(path).absolute()
        self._arguments = [digest(argument) for argument in arguments]
        named = fingerprint if isinstance(fingerprint, dict) else {"inputs": fingerprint}
        inputs = {name: digest(value) for name, value in named.items()}
        manifest = self._path / _MANIFEST
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            used = any(not entry.name.startswith(".") for entry in self._path.iterdir())
        except OSError as error:
            cause = "it is a file" if self._path.is_file() else error.strerror
            raise DataError(f"Cannot use {self._name} as a run folder: {cause}.") from None
        if not used:
            write_atomically(manifest, to_json({**RUN.header(), "inputs": inputs}))
        self._check(manifest, inputs)
        self._inputs = digest(dict(sorted(inputs.items())))

    def _check(self, manifest: Path, inputs: dict[str, str]) -> None:
        try:
            stored = json.loads(manifest.read_bytes())
            ours, version = stored["format"] == RUN.name, stored["version"]
            theirs = dict(stored["inputs"]) if version == RUN.version else {}
        except _DAMAGE:
            ours = False
        if not ours:
            raise DataError(
                f"{self._name} is not empty, and has no valid {_MANIFEST}, so it is not a run "
                "folder. Name a new or empty folder."
            )
        RUN.check_version(self._name, version)
        if theirs.keys() != inputs.keys():
            raise self._refusal("it is of another kind")
        if different := [name for name in inputs if inputs[name] != theirs[name]]:
            raise self._refusal(f"it differs in its {', '.join(different)}")
        if stored.get("written_by") != __version__:
            warn(
                f"The run in {self._name} was begun by dsgesens {stored.get('written_by')}. Its "
                "finished tasks are kept, although this release might compute them differently."
            )

    def _refusal(self, reason: str) -> DataError:
        return DataError(
            f"{self._name} holds a run from other inputs: {reason}. Nothing in it was changed. "
            "Name another folder, or delete this one."
        )

    def finished(self) -> dict[int, Outcome]:
        outcomes: dict[int, Outcome] = {}
        for file in sorted(self._path.glob("tasks-*.json")):
            try:
                outcomes |= self._read(file)
            except _DAMAGE:
                warn(f"{file.name} in {self._name} is damaged, so its tasks are run again.")
        if len(outcomes) < len(self._arguments):
            check_writable(self._path / _MANIFEST)
        return outcomes

    def _read(self, file: Path) -> dict[int, Outcome]:
        stored, outcomes = json.loads(file.read_bytes()), {}
        if stored["checksum"] != checksum(stored["tasks"]):
            raise ValueError("wrong checksum")
        if stored["inputs"] != self._inputs:
            raise self._refusal(f"{file.name} belongs to another run")
        for task in stored["tasks"]:
            index = task["index"]
            if index in range(len(self._arguments)):  # an earlier run may have been longer
                if task["argument"] != self._arguments[index]:
                    raise self._refusal("it has other tasks")
                raised = tuple((_CATEGORIES[name], text) for name, text in task["warnings"])
                outcomes[index] = Outcome(decode(task["value"]), None, raised)
        return outcomes

    def keep(self, finished: Finished) -> Finished:
        """The outcomes as a resumed run will read them. Failures are left for it to try again."""
        tasks: list[dict[str, Any]] = [
            {
                "index": index,
                "argument": self._arguments[index],
                "value": encode(outcome.value),
                "warnings": [[category.__name__, text] for category, text in outcome.warnings],
            }
            for index, outcome in finished
            if outcome.failure is None
        ]
        if tasks:
            stored = {"inputs": self._inputs, "checksum": checksum(tasks), "tasks": tasks}
            name = f"tasks-{tasks[0]['index']:07d}-{secrets.token_hex(4)}.json"
            write_atomically(self._path / name, json.dumps(stored, allow_nan=False) + "\n")
        values = {task["index"]: decode(task["value"]) for task in tasks}
        return [(index, replace(outcome, value=values.get(index))) for index, outcome in finished]
