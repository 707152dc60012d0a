"""Users' files: strict JSON, written whole or not at all, and each stored format's version.

docs/reference/formats.md describes the formats.
"""

from __future__ import annotations

import json
import math
import os
import secrets
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from dsgesens.errors import DataError, DsgesensError, WriteError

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
    """Fail before a long computation, not after it. Only a trial shows a full disk."""
    with _draft(path, b"\n"):
        pass


def write_atomically(path: Path, content: str | bytes) -> None:
    """Every file of the user's is written here. Libraries first write into memory, as some crash
    on a full disk."""
    with _draft(path, content.encode() if isinstance(content, str) else content) as (draft, target):
        draft.replace(target)


@contextmanager
def _draft(path: Path, content: bytes) -> Iterator[tuple[Path, Path]]:
    """The content in a passing file, and the file whose place it may take."""
    if "\0" in str(path):
        raise WriteError(f"Cannot write {path}: that is not a file's name.")
    target = Path(os.path.realpath(path))  # through a link, not over it
    draft = target.parent / f".dsgesens-{secrets.token_hex(8)}.tmp"
    try:
        old = _replaceable(path, target)
        with draft.open("xb") as file:
            if old is not None:
                _copy_permissions(old, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        yield draft, target
    except OSError as error:
        raise WriteError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _replaceable(path: Path, target: Path) -> os.stat_result | None:
    """The status of the file that is there, if any."""
    if not target.parent.is_dir():
        folder = target.parent if path.is_symlink() else path.parent
        raise WriteError(f"Cannot write {path}: the folder {folder} does not exist.")
    try:
        old = path.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(old.st_mode):
        kind = "a folder" if stat.S_ISDIR(old.st_mode) else "a pipe or a device, not a file"
        raise WriteError(f"Cannot write {path}: it is {kind}.")
    if not (old.st_mode & 0o222 and os.access(target, os.W_OK)):
        raise WriteError(f"Cannot write {path}: it is read-only.")
    return old


def _copy_permissions(old: os.stat_result, draft: Path) -> None:
    """As far as the user and the file system may."""
    if sys.platform != "win32":
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))


@dataclass(frozen=True)
class Format:
    name: str
    version: int

    def header(self) -> dict[str, Any]:
        return {"format": self.name, "version": self.version, "written_by": __version__}

    def check_version(self, source: str, found: object) -> None:
        if found not in range(1, self.version + 1):
            raise DataError(
                f"{source} has format version {found}, and this dsgesens reads up to version "
                f"{self.version}. Upgrade dsgesens."
            )


FIT = Format("dsgesens fit", 3)
MOMENT_FIT = Format("dsgesens moment fit", 1)
PROBLEM_FIT = Format("dsgesens problem fit", 1)
POSTERIOR = Format("dsgesens posterior", 1)
RUN = Format("dsgesens run", 1)
REPORT = Format("dsgesens report", 1)
RESULTS = Format("dsgesens results", 1)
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
