"""The `verify` and `montecarlo` commands."""

import typer

app = typer.Typer()
