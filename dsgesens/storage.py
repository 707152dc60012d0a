"""Users' files: strict JSON, written whole or not at all, and each stored format's version.

docs/formats.md describes the formats.
"""

from __future__ import annotations

import json
import math
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from dsgesens.errors import DataError, DsgesensError

__version__ = "0.1.0"

Tree = TypeVar("Tree")


def without_nonfinite(value: Tree) -> Tree:
    """The same tree of dicts and lists, with None for what is infinite or undefined."""
    plain: Any = value
    if isinstance(value, dict):
        plain = {key: without_nonfinite(item) for key, item in value.items()}
    elif isinstance(value, list | tuple):
        plain = [without_nonfinite(item) for item in value]
    elif isinstance(value, float) and not math.isfinite(value):
        plain = None
    return plain


def to_json(value: Any) -> str:
    return json.dumps(without_nonfinite(value), indent=1, allow_nan=False) + "\n"


def user_path(name: str | os.PathLike[str]) -> Path:
    try:
        # Path.expanduser would raise on a name such as Excel's ~$book.xlsx.
        return Path(os.path.expanduser(name))  # noqa: PTH111
    except TypeError:
        raise DsgesensError(f"Expected a file's name, not {type(name).__name__}.") from None


def check_suffix(what: str, path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        *others, last = suffixes
        allowed = f"{', '.join(others)} or {last}" if others else last
        raise DsgesensError(f"{what} must end in {allowed}, and '{path}' does not.")


def check_writable(path: Path) -> None:
    """Fail before a long computation, not after it."""
    if path.is_dir():
        raise DataError(f"Cannot write {path}: it is a folder.")
    if not path.parent.is_dir():
        raise DataError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise DataError(f"Cannot write {path}: no permission for the folder {path.parent}.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` if all goes well."""
    check_writable(path)
    target = path.resolve()  # through a link, not over it
    draft = target.with_name(f".dsgesens-{secrets.token_hex(8)}.tmp")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


@dataclass(frozen=True)
class Format:
    name: str
    version: int

    def header(self) -> dict[str, Any]:
        return {"format": self.name, "version": self.version, "written_by": __version__}

    def check_version(self, source: str, found: object) -> None:
        if found != self.version:
            raise DataError(
                f"{source} has format version {found}, and this dsgesens reads version "
                f"{self.version}. Upgrade dsgesens."
            )


FIT = Format("dsgesens fit", 1)
MOMENT_FIT = Format("dsgesens moment fit", 1)
PROBLEM_FIT = Format("dsgesens problem fit", 1)
POSTERIOR = Format("dsgesens posterior", 1)
RUN = Format("dsgesens run", 1)
REPORT = Format("dsgesens report", 1)
SOLUTION = Format("dsgesens solution", 1)
CHECK = Format("dsgesens check", 1)


def parsed_fit(text: str | bytes, source: str) -> dict[str, Any]:
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{source} is not a saved fit: it is not JSON ({error}).") from None
    return stored if isinstance(stored, dict) else {}


@contextmanager
def naming_damage(source: str, *further: type[Exception]) -> Iterator[None]:
    """Around the reading of stored values, which may be missing or of any type."""
    kinds: tuple[type[Exception], ...] = (TypeError, ValueError, AttributeError, *further)
    try:
        yield
    except KeyError as error:
        raise DataError(f"{source} is damaged: it has no entry {error}.") from None
    except kinds as error:
        raise DataError(f"{source} is damaged: {str(error).rstrip('.')}.") from None
