"""The text of a model after macros, and the way back from it to the user's own files."""

from __future__ import annotations

import itertools
import re
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from dsgesens.errors import ModelError, Place
from dsgesens.readers.files import decode
from dsgesens.readers.grammar.tokens import MAX_FILE_BYTES


def read_text(path: Path) -> str:
    try:
        if path.exists() and not path.is_file():
            raise ModelError(f"{path} is not a file.")
        with path.open("rb") as stream:
            raw = stream.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ModelError(f"Cannot read {path}: {cause}.") from None
    if len(raw) > MAX_FILE_BYTES:
        raise ModelError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    return decode(raw)


def find_file(folder: Path | None, name: str) -> Path | None:
    """The file of this name in the folder. As on Windows, letter case and slashes may differ."""
    if folder is None:
        return None
    try:
        path = folder / name.replace("\\", "/")
        if path.is_file():
            return path
        wanted = path.name.lower()
        alike = [other for other in path.parent.iterdir() if other.name.lower() == wanted]
    except (OSError, ValueError):
        return None
    return alike[0] if len(alike) == 1 and alike[0].is_file() else None


@dataclass(frozen=True, eq=False)
class File:
    name: str
    text: str
    folder: Path | None = None
    _lines: dict[int, str] = field(default_factory=dict)  # so that places share a long line

    @cached_property
    def _line_starts(self) -> Sequence[int]:
        ends = (match.end() for match in re.finditer("\n", self.text))
        return array("l", itertools.chain([0], ends, [len(self.text) + 1]))

    def place(self, offset: int, width: int = 0) -> Place:
        line = bisect_right(self._line_starts, offset)
        start, end = self._line_starts[line - 1 : line + 1]
        if line not in self._lines:
            self._lines[line] = self.text[start : end - 1]
        return Place(self.name, line, offset - start + 1, width, self._lines[line])


@dataclass
class Source:
    """Pieces of text, each copied from a file or put in the place of an `@{...}` there."""

    main: File
    length: int = 0
    _pieces: list[str] = field(default_factory=list)
    _starts: list[int] = field(default_factory=list)
    _origins: list[tuple[File, int, bool]] = field(default_factory=list)
    _attached: int = 0

    def append(self, piece: str, file: File, offset: int, *, copied: bool) -> None:
        self._pieces.append(piece)
        self._starts.append(self.length)
        self._origins.append((file, offset, copied))
        self.length += len(piece)

    def attach(self, file: File) -> int:
        """The offset, past the text, from which the tokens of another file count."""
        return self._attach((file, 0, True), len(file.text))

    def attach_at(self, offset: int, length: int) -> int:
        """The same for text that is made at this offset, which is blamed for all of it."""
        return self._attach((*self._origin(offset), False), length)

    def _attach(self, origin: tuple[File, int, bool], length: int) -> int:
        self._starts.append(self.length + self._attached + 1)
        self._origins.append(origin)
        self._attached += length + 1
        return self._starts[-1]

    @cached_property
    def text(self) -> str:
        return "".join(self._pieces)

    def _origin(self, offset: int) -> tuple[File, int]:
        index = bisect_right(self._starts, offset) - 1
        if index < 0:
            return self.main, 0
        file, origin, copied = self._origins[index]
        return file, origin + (offset - self._starts[index] if copied else 0)

    def place(self, offset: int, width: int = 0) -> Place:
        file, origin = self._origin(offset)
        return file.place(origin, width)
