"""The commands and their flags. The work is in `actions`."""

import gc
import os
from typing import Annotated

import typer

from dsgesens import __version__
from dsgesens.cli import check_commands, flags, jacobian_commands, montecarlo_command, task_flags
from dsgesens.cli.running import run
from dsgesens.shipped import DESCRIPTIONS, shipped_path
from dsgesens.storage import to_json

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.add_typer(check_commands.app)
app.add_typer(jacobian_commands.app)
app.add_typer(montecarlo_command.app)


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


# fmt: off
@app.command()
def audit(
    model: flags.Subject, data: flags.Data = None, *,
    periods: flags.Periods = None, calibrated: flags.Calibrated = None,
    estimated: flags.Estimated = None, information: flags.Information = "exact",
    means: flags.Means = True, prior: flags.Prior = False, robust: flags.Robust = False,
    method: flags.Method = None, starts: flags.Starts = None, seed: flags.Seed = None,
    max_iterations: flags.Iterations = None, at: flags.At = None,
    workers: task_flags.Workers = None, scheduler: task_flags.Scheduler = None,
    settings: flags.Set = None, defines: flags.Define = None,
    parameters: flags.Parameters = None, freeze_assignments: flags.Freeze = False,
    datafile: flags.Datafile = None, sample: flags.Dates = None, first_obs: flags.FirstObs = None,
    nobs: flags.Nobs = None, presample: flags.Presample = None, prefilter: flags.Prefilter = None,
    loglinear: flags.Loglinear = None, logdata: flags.Logdata = None,
    lik_init: flags.LikInit = None, diffuse_filter: flags.Diffuse = None,
    xls_sheet: flags.Sheet = None, xls_range: flags.Area = None,
    json: flags.Json = False, output: flags.Report = None,
) -> None:
    """Estimate, then report what the estimates owe to the calibration."""
    run("actions", "audit", locals())


@app.command()
def estimate(
    model: flags.ModelName, data: flags.Data = None, *,
    method: flags.Method = None, starts: flags.Starts = None, seed: flags.Seed = None,
    max_iterations: flags.Iterations = None, at: flags.At = None,
    workers: task_flags.Workers = None, scheduler: task_flags.Scheduler = None,
    settings: flags.Set = None, defines: flags.Define = None,
    parameters: flags.Parameters = None, freeze_assignments: flags.Freeze = False,
    datafile: flags.Datafile = None, sample: flags.Dates = None, first_obs: flags.FirstObs = None,
    nobs: flags.Nobs = None, presample: flags.Presample = None, prefilter: flags.Prefilter = None,
    loglinear: flags.Loglinear = None, logdata: flags.Logdata = None,
    lik_init: flags.LikInit = None, diffuse_filter: flags.Diffuse = None,
    xls_sheet: flags.Sheet = None, xls_range: flags.Area = None,
    json: flags.Json = False, output: flags.Output = None,
) -> None:
    """Maximise the likelihood or the posterior. --output saves the fit for a later audit."""
    run("actions", "estimate", locals())


@app.command()
def solve(
    model: flags.ModelName, *,
    irf: Annotated[list[str] | None, typer.Option(metavar="SHOCK", help="Add responses.")] = None,
    periods: Annotated[int, typer.Option(metavar="N", help="Length of the responses.")] = 20,
    settings: flags.Set = None, defines: flags.Define = None, parameters: flags.Parameters = None,
    freeze_assignments: flags.Freeze = False,
    json: flags.Json = False, output: flags.Output = None,
) -> None:
    """Print the steady state, moments, main shocks and impulse responses."""
    run("actions", "solve", locals())


@app.command()
def check(
    model: flags.ModelName, data: flags.Data = None, *,
    settings: flags.Set = None, defines: flags.Define = None,
    parameters: flags.Parameters = None, freeze_assignments: flags.Freeze = False,
    datafile: flags.Datafile = None, sample: flags.Dates = None, first_obs: flags.FirstObs = None,
    nobs: flags.Nobs = None, presample: flags.Presample = None, prefilter: flags.Prefilter = None,
    loglinear: flags.Loglinear = None, logdata: flags.Logdata = None,
    lik_init: flags.LikInit = None, diffuse_filter: flags.Diffuse = None,
    xls_sheet: flags.Sheet = None, xls_range: flags.Area = None,
    json: flags.Json = False, output: flags.Output = None,
) -> None:
    """Check the file, its solution, its identification and its data, without estimating."""
    run("actions", "check", locals())


@app.command()
def sample(
    model: flags.Subject, data: flags.Data = None, *,
    draws: flags.Draws = None, tune: flags.Tune = None, chains: flags.Chains = None,
    cores: flags.Cores = None, method: flags.Sampler = None, target_accept: flags.Accept = None,
    seed: flags.DrawsSeed = 0, free: flags.Free = None,
    settings: flags.Set = None, defines: flags.Define = None,
    parameters: flags.Parameters = None, freeze_assignments: flags.Freeze = False,
    datafile: flags.Datafile = None, sample: flags.Dates = None, first_obs: flags.FirstObs = None,
    nobs: flags.Nobs = None, presample: flags.Presample = None, prefilter: flags.Prefilter = None,
    loglinear: flags.Loglinear = None, logdata: flags.Logdata = None,
    lik_init: flags.LikInit = None, diffuse_filter: flags.Diffuse = None,
    xls_sheet: flags.Sheet = None, xls_range: flags.Area = None,
    json: flags.Json = False, output: flags.DrawsOutput = None,
) -> None:
    """Sample the posterior with PyMC. An interrupt keeps the draws made so far."""
    run("posteriors", "sample", locals())


@app.command()
def compare(
    model: flags.DrawsSubject, data: flags.DataOrDraws = None, *,
    calibrated: flags.Freeing = None,
    draws: flags.Draws = None, tune: flags.Tune = None, chains: flags.Chains = None,
    cores: flags.Cores = None, method: flags.Sampler = None, target_accept: flags.Accept = None,
    seed: flags.DrawsSeed = 0, free: flags.Free = None,
    settings: flags.Set = None, defines: flags.Define = None,
    parameters: flags.Parameters = None, freeze_assignments: flags.Freeze = False,
    datafile: flags.Datafile = None, sample: flags.Dates = None, first_obs: flags.FirstObs = None,
    nobs: flags.Nobs = None, presample: flags.Presample = None, prefilter: flags.Prefilter = None,
    loglinear: flags.Loglinear = None, logdata: flags.Logdata = None,
    lik_init: flags.LikInit = None, diffuse_filter: flags.Diffuse = None,
    xls_sheet: flags.Sheet = None, xls_range: flags.Area = None,
    json: flags.Json = False, output: flags.Report = None,
    save_draws: flags.SaveDraws = None, plot: flags.Plot = None,
) -> None:
    """Check the audit against posteriors with the calibration fixed and freed."""
    run("posteriors", "compare", locals())
# fmt: on


@app.command()
def models(json: flags.Json = False) -> None:
    """List the shipped models."""
    if json:
        found = {
            n: {"description": d, "path": str(shipped_path(n))} for n, d in DESCRIPTIONS.items()
        }
        typer.echo(to_json(found), nl=False)
    else:
        for name, description in DESCRIPTIONS.items():
            typer.echo(f"{name:15}{description}")
