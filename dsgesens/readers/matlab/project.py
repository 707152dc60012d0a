"""The files that MATLAB code may read, and a record of those that it did.

Nothing is ever written. Given the record in place of a folder, the same code runs the same way.
"""

from __future__ import annotations

import fnmatch
import posixpath
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dsgesens.errors import DsgesensError
from dsgesens.readers.files import MAX_FILE_BYTES, as_text, read_bytes
from dsgesens.readers.grammar.source import File, find_file
from dsgesens.readers.matlab.plain import from_json, to_json
from dsgesens.readers.matlab.values import Failure, Misfit, Value

_DATA_SUFFIXES = (".mat", ".csv", ".tsv", ".txt", ".dat", ".asc", ".prn", ".xls", ".xlsx", ".xlsm")
ROOT = "<project>/"  # the model's folder, as the code sees it in `pwd`
MAX_FILES = 500  # of each kind, and as many folders
_WORD = re.compile(r"[A-Za-z]\w*", re.ASCII)


@dataclass(frozen=True)
class ProjectFiles:
    """Names are relative to the model file, as the code wrote them."""

    code: dict[str, str] = field(default_factory=dict)  # the text of each .m file
    data: dict[str, Value] = field(default_factory=dict)  # plain values, by reader and name

    def to_json(self) -> dict[str, Any]:
        return {"code": self.code, "data": {key: to_json(x) for key, x in self.data.items()}}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> ProjectFiles:
        code = {name: str(text) for name, text in stored.get("code", {}).items()}
        return cls(code, {key: from_json(x) for key, x in stored.get("data", {}).items()})


def without_comments(code: str) -> str:
    return re.sub(r"(?m)^[ \t]*[%#].*", "", code)


class Project:
    def __init__(self, folder: Path | None, files: ProjectFiles | None = None) -> None:
        self._folder = folder
        self.files = files or ProjectFiles()
        self.current = "."
        # What the code would have written: a .mat file's variables, or None if that is unknown.
        self.written: dict[str, dict[str, Value] | None] = {}
        self._altered: tuple[str, ...] = ()  # patterns of what it would have made or deleted
        self._bytes_read = 0
        self._search: list[str] = []
        self._listings: dict[str, set[str]] = {}
        self._found: dict[str, str | None] = {}

    def name(self, written: str) -> str:
        written = written.replace("\\", "/")
        if written.startswith("//") or "://" in written:
            raise Misfit("files on a network are not read")
        if f"{written}/".startswith(ROOT):
            return posixpath.normpath(written[len(ROOT) :] or ".")
        return posixpath.normpath(posixpath.join(self.current, written))

    def add_path(self, folders: Iterable[str], at_end: bool = False) -> None:
        new = list(map(self.name, folders))
        search = [*self._search, *new] if at_end else [*new, *self._search]
        self._search, self._found = list(dict.fromkeys(search))[:MAX_FILES], {}

    def remove_path(self, folders: Iterable[str]) -> None:
        gone = set(map(self.name, folders))
        self._search, self._found = [name for name in self._search if name not in gone], {}

    def alter(self, pattern: str) -> None:
        """After `delete`, `mkdir` or `rmdir`, what is on disk says nothing of these names."""
        name = self.name(pattern)
        self._altered = tuple(dict.fromkeys((name, *self._altered)))[:MAX_FILES]
        self.written |= dict.fromkeys(fnmatch.filter(self.written, name))

    def change_folder(self, folder: str) -> None:
        self.current, self._found = self.name(folder), {}

    def folders_within(self, folder: str) -> list[str]:
        def walk() -> str:
            found = [self.name(folder)]
            for name in found:  # grows as it is read
                inner = sorted(e.name for e in self._entries(name) if e.is_dir())
                found += [f"{name}/{e}" for e in inner if e[0] not in ".@+" and e != "private"]
                del found[MAX_FILES:]
            return "\n".join(found)

        return str(self._recorded(f"genpath {self.name(folder)}", walk)).split("\n")

    def _entries(self, folder: str) -> list[Path]:
        try:
            return list((self._folder / folder).iterdir()) if self._folder else []
        except (OSError, ValueError):
            return []

    def _has_code(self, name: str) -> bool:
        folder, file = posixpath.split(name)
        if folder not in self._listings:
            self._listings[folder] = {entry.name for entry in self._entries(folder)}
        return name in self.files.code or file in self._listings[folder] or name in self.written

    @property
    def folders(self) -> list[str]:
        """Where files are looked for, in order."""
        return [self.current, f"{self.current}/private", *self._search]

    def _places(self, written: str) -> list[str]:
        others = (posixpath.normpath(f"{folder}/{written}") for folder in self.folders[1:])
        return [self.name(written), *others]

    def find_code(self, function: str) -> str | None:
        """The name of the file that holds a function or script."""
        if function not in self._found:
            places = self._places(f"{function}.m")
            self._found[function] = next(filter(self._has_code, places), None)
        return self._found[function]

    def code(self, name: str) -> File:
        self._check_fresh(name)
        if name not in self.files.code:
            path = find_file(self._folder, name)
            if path is None or path.resolve().suffix != ".m" or len(self.files.code) >= MAX_FILES:
                raise Misfit(f"{name} is not among the files that can be read")
            self.files.code[name] = _reading(lambda: as_text(path, _contents(path)))
        return File(name, self.files.code[name])

    def reachable(self, code: str) -> str:
        """The code, and that of every file that it may call. These are all recorded."""
        texts, seen = [without_comments(code)], set()
        for text in texts:  # grows as it is read
            for name in filter(None, map(self.find_code, dict.fromkeys(_WORD.findall(text)))):
                if name not in seen:
                    seen.add(name)
                    with suppress(Misfit):
                        texts.append(without_comments(self.code(name).text))
        return "\n".join(texts)

    def find_data(self, written: str) -> Path | None:
        paths = (find_file(self._folder, place) for place in self._places(written))
        return next(filter(None, paths), None)

    def kind(self, written: str) -> str:
        """One of "file", "folder" and "no"; or "yes", in the first release's saved fits."""

        def look() -> str:
            with suppress(OSError, ValueError):
                if self._folder and (self._folder / name).is_dir():
                    return "folder"
            return "file" if self.find_data(written) else "no"

        if self.written.get(name := self.name(written)) is None:
            self._check_unaltered(name)
        return "file" if name in self.written else str(self._recorded(f"exist {name}", look))

    def _check_unaltered(self, name: str) -> None:
        if any(fnmatch.fnmatchcase(name, pattern) for pattern in self._altered):
            raise Misfit(f"the code makes or deletes {name}, which is never done here")

    def data(self, kind: str, written: str, read: Callable[[Path, bytes], Value]) -> Value:
        """What `read` makes of a data file. `kind` tells one way to read it from another."""

        def contents() -> Value:
            path = self.find_data(written)
            if path is None:
                raise Failure(f"there is no such file as {written[:200]}")
            if path.resolve().suffix.lower() not in _DATA_SUFFIXES:
                raise Misfit(f"only files that end in {', '.join(_DATA_SUFFIXES)} are read")
            self._bytes_read += path.stat().st_size
            if self._bytes_read > MAX_FILE_BYTES:
                raise Misfit(f"the data files are over the limit of {MAX_FILE_BYTES:,} bytes")
            return _reading(lambda: read(Path(path.name), read_bytes(path)))

        self._check_fresh(self.name(written))
        return self._recorded(f"{kind} {self.name(written)}", contents)

    def _recorded(self, key: str, find: Callable[[], Value]) -> Value:
        if key not in self.files.data:
            if len(self.files.data) >= MAX_FILES:
                raise Misfit(f"the code reads more than the limit of {MAX_FILES} files")
            self.files.data[key] = find()
        return self.files.data[key]

    def _check_fresh(self, name: str) -> None:
        if name in self.written:
            raise Misfit(f"the code writes {name} itself, which is never done here")
        self._check_unaltered(name)


def _contents(path: Path) -> bytes:
    return read_bytes(path) if path.stat().st_size else b""


def _reading(read: Callable[[], Value]) -> Value:
    try:
        return read()
    except DsgesensError as error:
        raise Misfit(str(error).rstrip(".")) from None
