"""The types from which each result's `to_dict` is built."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypedDict

Number = float | None  # None for what is infinite or undefined
Values = Mapping[str, Number]  # by name
Cells = Mapping[str, Values]  # by row, then by column
Paths = Mapping[str, Sequence[Number]]
NameSets = Sequence[Sequence[str]]


class Warned(TypedDict):
    warnings: list[str]


class Titled(Warned):
    model: str
