"""Runs a command's action, which is imported only now so that help is quick."""

import sys
import warnings
from importlib import import_module

import typer

from dsgesens.cli.flags import Flags
from dsgesens.errors import DsgesensError, DsgesensWarning


def run(command: str, flags: Flags) -> None:
    """Warnings show at once, and are gathered for the results. A user's error is a few lines."""
    gathered: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        if issubclass(category, DsgesensWarning) and str(message) not in gathered:
            gathered.append(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=DsgesensWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            typer.echo(import_module(f"dsgesens.cli.actions.{command}").run(flags, gathered))
        except DsgesensError as error:
            print(error, file=sys.stderr)
            raise typer.Exit(1) from None
        except MemoryError:
            print("There is not enough memory for this model and sample.", file=sys.stderr)
            raise typer.Exit(1) from None
