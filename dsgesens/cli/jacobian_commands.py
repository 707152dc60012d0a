"""The `jacobians` command."""

import typer

app = typer.Typer()
