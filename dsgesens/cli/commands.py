"""The commands: what each is for, its flags, and how it is run."""

import gc
import os
import sys
import warnings
from importlib import import_module
from inspect import Signature
from typing import Annotated, Any

import typer

from dsgesens.cli import flags
from dsgesens.cli.flags import Flags
from dsgesens.errors import DsgesensError, DsgesensWarning
from dsgesens.storage import __version__

# Imported only when a command runs, so that help is quick.
_HOMES = {
    **dict.fromkeys(("models", "check", "solve", "estimate"), "models"),
    **dict.fromkeys(("audit", "verify", "jacobians"), "audits"),
    **dict.fromkeys(("sample", "compare"), "posteriors"),
    "montecarlo": "monte_carlo",
}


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
            home = import_module(f"dsgesens.cli.{_HOMES[command]}")
            typer.echo(getattr(home, f"run_{command}")(flags, gathered))
        except DsgesensError as error:
            print(error, file=sys.stderr)
            raise typer.Exit(1) from None
        except MemoryError:
            print("There is not enough memory for this model and sample.", file=sys.stderr)
            raise typer.Exit(1) from None


app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def main() -> None:
    # Most of a command's time goes into imports. Idle BLAS threads slow them, and so does the
    # garbage collector, which scans the libraries' objects again and again, and at exit.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(1_000_000)
    try:
        app(prog_name="dsgesens")
    finally:
        gc.freeze()


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"dsgesens {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version)
    ] = False,
) -> None:
    """How much a DSGE model's estimates owe to its calibrated parameters.

    Try: dsgesens audit quickstart
    """


def _command(name: str, text: str, *groups: flags.Group) -> None:
    """Typer reads a command's flags from its signature, so that is put together here."""

    def command(**given: Any) -> None:
        run(name, given)

    parameters = [parameter for group in groups for parameter in group]
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=text)(command)


_MODEL_AND_DATA = [*flags.DATA_NAME, *flags.MODEL, *flags.DATA]

# fmt: off
_command(
    "audit", "Estimate, then report what the estimates owe to the calibration.",
    flags.SUBJECT, flags.AUDIT, flags.FINDINGS, flags.ESTIMATION, flags.WORKERS, _MODEL_AND_DATA,
    flags.REPORT,
)
_command(
    "check", "Check the file, its solution, its identification and its data, without estimating.",
    flags.MODEL_NAME, _MODEL_AND_DATA, flags.RESULTS,
)
_command(
    "solve", "Print the steady state, moments, main shocks and impulse responses.",
    flags.MODEL_NAME, flags.SOLVE, flags.MODEL, flags.RESULTS,
)
_command(
    "estimate", "Maximise the likelihood or the posterior.",
    flags.MODEL_NAME, flags.ESTIMATION, flags.WORKERS, _MODEL_AND_DATA,
    flags.output("Save the fit in a .json file, for a later audit."),
)
_command(
    "verify",
    "Re-estimate at shifted calibrations, to see how far the audit holds.\n\n"
    "With --sd, --range or --covariance it gives honest standard errors instead, with --claim "
    "breakdown points, and with --advice score tests. These can be combined.",
    flags.SUBJECT, flags.VERIFY, flags.AUDIT, flags.ESTIMATION, flags.TASKS, _MODEL_AND_DATA,
    flags.REPORT, flags.PLOT,
)
_command(
    "sample", "Sample the posterior with PyMC. An interrupt keeps the draws made so far.",
    flags.SUBJECT, flags.SAMPLING, _MODEL_AND_DATA, flags.output("Save the draws in a .nc file."),
)
_command(
    "compare", "Check the audit against posteriors with the calibration fixed and freed.",
    flags.COMPARE, flags.SAMPLING, flags.MODEL, flags.DATA, flags.REPORT, flags.PLOT,
)
_command(
    "montecarlo", "Simulate and estimate many times, under right and wrong calibrations.",
    flags.SUBJECT, flags.EXPERIMENT, flags.TASKS, flags.METHOD, flags.SEARCH, _MODEL_AND_DATA,
    flags.REPORT,
)
_command(
    "jacobians",
    "Audit any minimum-distance estimate from its Jacobians.\n\n"
    "Matrices are .csv, .txt, .tsv, .mat, .npy or .npz files. FILE.mat:NAME picks a variable.",
    flags.JACOBIANS, flags.REPORT,
)
_command("models", "List the shipped models.", flags.JSON)
# fmt: on
