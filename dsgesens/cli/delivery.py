"""From a command's results to its standard output and its files."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from dsgesens.cli.flags import Flags
from dsgesens.errors import DataError, DsgesensError, Unwritten, WriteError, warn
from dsgesens.readers.files import find_datafile
from dsgesens.report.blocks import Page
from dsgesens.report.display import terminal_text
from dsgesens.report.results import Warned
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.contents import Sources
from dsgesens.sensitivity.saving import SUFFIXES, check_report, save_report
from dsgesens.storage import (
    Format,
    check_suffix,
    check_writable,
    to_json,
    user_path,
    write_atomically,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Results = TypeVar("Results", bound=Warned)


def destination(
    flags: Flags, flag: str, suffixes: Sequence[str], inputs: Sequence[Any] = ()
) -> Path | None:
    """Where a flag says to write, checked before the work begins.

    It may not be a file that another flag names, nor one of the further `inputs`.
    """
    if flags[flag] is None:
        return None
    path, spelt = user_path(flags[flag]), f"--{flag.replace('_', '-')}"
    check_suffix(spelt, path, suffixes)
    check_writable(path)
    sources = [*(value for name, value in flags.items() if name != flag), *inputs]
    if flags.get("datafile"):
        with suppress(DataError):  # its extension may be left out
            sources.append(find_datafile(flags["datafile"], Path()))
    for source in sources:
        if isinstance(source, str | Path) and _same_file(path, user_path(source)):
            raise DsgesensError(f"{spelt} would overwrite {source}, which is an input.")
    return path


@contextmanager
def keeping_results() -> Iterator[None]:
    """Around a write that follows the work, whose results must be printed even if it fails."""
    try:
        yield
    except WriteError as error:
        warn(str(error), category=Unwritten)


def report_path(flags: Flags, inputs: Sequence[Any] = ()) -> Path | None:
    path = destination(flags, "output", SUFFIXES, inputs)
    if path is not None:
        check_report(path, flags["figures"])
    elif flags["figures"]:
        raise DsgesensError("--figures needs an --output that ends in .tex or .md.")
    return path


def plot_path(flags: Flags) -> Path | None:
    return destination(flags, "plot", (".png", ".pdf", ".svg"))


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return first.name == second.name and first.resolve() == second.resolve()


def with_warnings(results: Results, warnings: list[str]) -> Results:
    results = copy(results)
    results["warnings"] = list(dict.fromkeys([*results["warnings"], *warnings]))
    return results


def deliver_results(
    results: Results,
    as_page: Callable[[Results], Page],
    flags: Flags,
    warnings: list[str],
    output: Path | None = None,
    stored_as: Format | None = None,
) -> str:
    """For a command that has no report."""
    results = with_warnings(results, warnings)
    stored = to_json({**(stored_as.header() if stored_as else {}), **results})
    if output is not None:
        with keeping_results():
            write_atomically(output, stored)
    return stored.rstrip() if flags["json"] else terminal_text(as_page(results))


def deliver_report(
    page: Page,
    audit: Audit | None,
    checks: Sequence[Any],
    flags: Flags,
    warnings: list[str],
    output: Path | None,
) -> str:
    """`page` is for the terminal. Everything else is what `Audit.save` would write."""
    if output is not None:
        with keeping_results():
            save_report(output, audit, checks, warnings=warnings, figures=flags["figures"])
    if flags["json"]:
        return Sources(audit, checks, warnings).json().rstrip()
    return terminal_text(page)


@contextmanager
def saved_figure(path: Path, width: float, height: float) -> Iterator[Figure]:
    from matplotlib.figure import Figure

    figure, content = Figure(figsize=(width, height), layout="constrained"), io.BytesIO()
    yield figure
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=130)
    with keeping_results():
        write_atomically(path, content.getvalue())
