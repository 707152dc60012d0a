"""The `dsgesens` command."""

from dsgesens.cli.commands import main

__all__ = ["main"]
