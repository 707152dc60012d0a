"""Writing to the files that users name: strict JSON, whole or not at all."""

from __future__ import annotations

import json
import math
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dsgesens.errors import DataError, DsgesensError


def without_nonfinite(value: Any) -> Any:
    """The same tree of dicts and lists, with None for what is infinite or undefined."""
    if isinstance(value, dict):
        return {key: without_nonfinite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nonfinite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
