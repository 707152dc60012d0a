"""From a command's results to its standard output and its file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dsgesens.audits.saving import SUFFIXES, check_suffix, save_report
from dsgesens.cli.inputs import Flags, merged
from dsgesens.errors import DsgesensError
from dsgesens.storage import check_writable, to_json, write_atomically

if TYPE_CHECKING:
    from dsgesens.audits.result import Audit


def output_path(flags: Flags, *, report: bool = False, inputs: Sequence[Any] = ()) -> Path | None:
    """Where --output points: at JSON or, for a command with a `report`, at any of its formats.

    It may not be a file that a flag names, nor one of the further `inputs`.
    """
    if flags["output"] is None:
        return None
    path = Path(flags["output"]).expanduser()
    check_suffix("--output", path, SUFFIXES if report else (".json",))
    check_writable(path)
    named = [value for name, value in flags.items() if name != "output"]
    for source in [*named, *inputs]:
        if isinstance(source, str | Path) and _same_file(path, Path(source).expanduser()):
            raise DsgesensError(f"--output would overwrite {source}, which is an input.")
    return path


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return first.name == second.name and first.resolve() == second.resolve()


def deliver(
    results: dict[str, Any],
    as_text: Callable[[dict[str, Any]], str],
    flags: Flags,
    warnings: list[str],
    output: Path | None,
    *,
    audit: Audit | None = None,
    checks: Sequence[Any] = (),
) -> str:
    """A .json file holds `results`. Any other is the report of `audit` and of the `checks`."""
    results["warnings"] = merged(results.get("warnings", []), warnings)
    if output is not None and output.suffix.lower() == ".json":
        write_atomically(output, to_json(results))
    elif output is not None:
        save_report(output, audit, checks, warnings=results["warnings"])
    return to_json(results).rstrip() if flags["json"] else as_text(results)
