"""The text format that Octave's `save` writes by default."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from dsgesens.data.matlab.functions import colon
from dsgesens.data.matlab.values import OTHER_TYPE, Value, Workspace, lines, matrix

_HEADING = re.compile(r"^# name: (.*)\n# type: (?:global )?(.*)\n", re.MULTILINE)
_REAL = re.compile(r"bool|((float|bool|u?int\d+|null)[ _])?(scalar|matrix)")

Entry = tuple[str, str, str]  # Name, type, and the text up to the next name.


def read_octave_text(text: str) -> Workspace:
    _, *parts = _HEADING.split(text)
    entries = iter(list(zip(parts[0::3], parts[1::3], parts[2::3], strict=True)))
    return {name: _value(kind, body, entries) for name, kind, body in entries}


def _value(kind: str, body: str, entries: Iterator[Entry]) -> Value:
    """The members of a cell or a struct are the entries that follow it."""
    if kind.endswith("string"):
        rows = re.findall(r"^# length: (\d+)\n(.*)", body, re.MULTILINE)
        return lines([row[: int(length)] for length, row in rows])
    sizes = {key: int(size) for key, size in re.findall(r"^# (\w+): (\d+)$", body, re.MULTILINE)}
    words = re.sub(r"(?m)^#.*", "", body).split()
    shape = [int(word) for word in words[: sizes.get("ndims", 0)]]
    shape = shape or [sizes.get("rows", 1), sizes.get("columns", 1)]
    if kind == "cell":
        return [value for _, value in _members(math.prod(shape), entries)]
    if kind in ("scalar struct", "struct", "class", "function handle"):
        members = dict(_members(sizes.get("length", 0), entries))
        return members if kind == "scalar struct" else OTHER_TYPE
    if kind.endswith("range"):
        first, last, step = map(float, words)
        return colon(first, step, last)
    if "complex" in kind:
        return matrix(np.array(1j))
    if not _REAL.fullmatch(kind):
        return OTHER_TYPE
    numbers = [math.nan if w == "NA" else float(w) for w in words[sizes.get("ndims", 0) :]]
    return matrix(np.reshape(numbers, shape, order="F" if "ndims" in sizes else "C"))


def _members(count: int, entries: Iterator[Entry]) -> list[tuple[str, Value]]:
    members = []
    for _ in range(count):
        name, kind, body = next(entries)
        members.append((name, _value(kind, body, entries)))
    return members
