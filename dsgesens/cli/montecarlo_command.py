"""The `montecarlo` command and its flags. The work is in `montecarlo_action`."""

from typing import Annotated

import typer

from dsgesens.cli import flags, task_flags
from dsgesens.cli.flags import flag
from dsgesens.cli.running import run

app = typer.Typer()

_PANEL = "Experiment"
Periods = Annotated[int | None, flag(_PANEL, "Draw at the model's values, T long.", metavar="T")]
Replications = Annotated[int, flag(_PANEL, "Default: 200.", metavar="N")]
Seed = Annotated[int, flag(_PANEL, "Of the samples. Default: 0.", metavar="N")]
Calibrated = Annotated[
    str | None,
    flag(_PANEL, "Shift and free each. Default: all, or none with the next four.", metavar="A,B"),
]
Shift = Annotated[
    list[str] | None,
    flag(_PANEL, "An error to try both ways, or a list.", "--shift", metavar="NAME=X[,Y]"),
]
Free = Annotated[list[str] | None, flag(_PANEL, "Estimate these too, together.", metavar="A[,B]")]
Sd = Annotated[
    list[str] | None, flag(_PANEL, "Draw an error in each replication.", metavar="NAME=SD")
]
Covariance = Annotated[str | None, flag(_PANEL, "Of those errors, in a .csv.", metavar="FILE")]
Estimated = Annotated[str | None, flag(_PANEL, "Default: estimated_params.", metavar="A,B")]


# fmt: off
@app.command()
def montecarlo(
    model: flags.Subject, data: flags.Data = None, *,
    periods: Periods = None, replications: Replications = 200, seed: Seed = 0,
    calibrated: Calibrated = None, shifts: Shift = None, free: Free = None, sd: Sd = None,
    covariance: Covariance = None, estimated: Estimated = None,
    workers: task_flags.Workers = None, scheduler: task_flags.Scheduler = None,
    folder: task_flags.Folder = None,
    method: flags.Method = None, starts: flags.Starts = None,
    max_iterations: flags.Iterations = None, at: flags.At = None,
    settings: flags.Set = None, defines: flags.Define = None,
    parameters: flags.Parameters = None, freeze_assignments: flags.Freeze = False,
    datafile: flags.Datafile = None, sample: flags.Dates = None, first_obs: flags.FirstObs = None,
    nobs: flags.Nobs = None, presample: flags.Presample = None, prefilter: flags.Prefilter = None,
    loglinear: flags.Loglinear = None, logdata: flags.Logdata = None,
    lik_init: flags.LikInit = None, diffuse_filter: flags.Diffuse = None,
    xls_sheet: flags.Sheet = None, xls_range: flags.Area = None,
    json: flags.Json = False, output: flags.Report = None,
) -> None:
    """Simulate and estimate many times, under right and wrong calibrations."""
    run("montecarlo_action", "montecarlo", locals())
# fmt: on
