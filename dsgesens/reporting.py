"""From an audit and its checks to a file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dsgesens.errors import DsgesensError

SUFFIXES = (".html", ".tex", ".md", ".csv", ".json")


def check_suffix(what: str, path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise DsgesensError(f"{what} must end in {' or '.join(suffixes)}, and '{path}' does not.")


def save_report(path: Path, audit: Any, checks: Sequence[Any], *, warnings: Sequence[str]) -> None:
    check_suffix("A report", path, (".json",))
