"""The commands: what each is for, its flags, and how it is run."""

import errno
import gc
import io
import os
import sys
import warnings
from importlib import import_module
from inspect import Signature
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from dsgesens.cli import flags
from dsgesens.cli.flags import Flags
from dsgesens.errors import DsgesensError, DsgesensWarning, Unwritten
from dsgesens.report.progress import tell, waiting
from dsgesens.storage import __version__

# Imported only when a command runs, so that help is quick.
_HOMES = {
    **dict.fromkeys(("models", "check", "solve", "estimate"), "models"),
    **dict.fromkeys(("audit", "verify", "jacobians"), "audits"),
    **dict.fromkeys(("sample", "compare"), "posteriors"),
    "montecarlo": "monte_carlo",
    "results": "results",
}


def run(command: str, flags: Flags) -> None:
    """Warnings show at once, and are gathered for the results. A user's error is a few lines."""
    gathered: list[str] = []
    failures: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        if issubclass(category, Unwritten):
            failures.append(str(message))
        elif issubclass(category, DsgesensWarning) and str(message) not in gathered:
            gathered.append(str(message))
            tell(f"warning: {message}")

    with warnings.catch_warnings(action="always", category=DsgesensWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            with waiting(f"dsgesens {command}"):
                home = import_module(f"dsgesens.cli.{_HOMES[command]}")
                text = getattr(home, f"run_{command}")(flags, gathered)
            typer.echo(text)
        except DsgesensError as error:
            failures.append(str(error))
        except MemoryError:
            failures.append("There is not enough memory for this model and sample.")
        finally:
            tell("\n".join(failures))
    if failures:
        raise typer.Exit(1)


class _PlainSwitches:
    """Typer would show <bool> beside a switch, as if it took a value."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for each in parameters:
            each.metavar = "" if getattr(each, "is_flag", False) else each.metavar
        return parameters


class _Commands(_PlainSwitches, TyperGroup):
    pass


class _Command(_PlainSwitches, TyperCommand):
    pass


app = typer.Typer(
    cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


def main() -> None:
    # Most of a command's time goes into imports. Idle BLAS threads slow them, and so does the
    # garbage collector, which scans the libraries' objects again and again, and at exit.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(1_000_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows redirects in a code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="dsgesens")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
            raise
        tell(f"Cannot write {error.filename or 'the output'}: {error.strerror}.")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try again as it exits
        sys.exit(1)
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
    app.command(name, cls=_Command, help=text)(command)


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
    flags.SUBJECT, flags.SOLVE, flags.MODEL, flags.RESULTS,
)
_command(
    "estimate", "Maximise the likelihood or the posterior.",
    flags.MODEL_NAME, flags.ESTIMATION, flags.INTERVALS, flags.WORKERS, _MODEL_AND_DATA,
    flags.output("Save the fit in a .json file, for a later audit."),
)
_command(
    "results", "Give a paper's tables and figures, or the quantities that you name, with bands.",
    flags.PAPER, flags.METHOD, flags.SEARCH, flags.WORKERS, _MODEL_AND_DATA, flags.REPORT,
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
