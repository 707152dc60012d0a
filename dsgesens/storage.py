"""Strict JSON, and files that are written whole or not at all."""

from __future__ import annotations

import json
import math
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dsgesens.errors import DataError


def without_nonfinite(value: Any) -> Any:
    """The same tree of dicts and lists, with None for what is infinite or undefined."""
    if isinstance(value, dict):
        return {key: without_nonfinite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nonfinite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(without_nonfinite(value), indent=1, allow_nan=False) + "\n"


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
