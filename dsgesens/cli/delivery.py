"""From a command's results to its standard output and its file."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from dsgesens.cli.inputs import (
    Flags,
    merged,
)
from dsgesens.errors import DsgesensError
from dsgesens.storage import check_writable, to_json, write_atomically


def output_path(flags: Flags) -> Path | None:
    if flags["output"] is None:
        return None
    path = Path(flags["output"]).expanduser()
    if path.suffix.lower() != ".json":
        raise DsgesensError(f"--output writes JSON, so '{path}' must end in .json.")
    check_writable(path)
    for source in (flags["model"], flags["parameters"]):
        if source is not None and path.resolve() == Path(source).expanduser().resolve():
            raise DsgesensError(f"--output would overwrite {source}, which is an input.")
    return path


def deliver(
    results: dict[str, Any],
    as_text: Callable[[dict[str, Any]], str],
    flags: Flags,
    warnings: list[str],
    output: Path | None,
) -> str:
    results["warnings"] = merged(results.get("warnings", []), warnings)
    if output is not None:
        write_atomically(output, to_json(results))
    return to_json(results).rstrip() if flags["json"] else as_text(results)
