"""The `verify` command and its flags. The work is in `check_actions`."""

from typing import Annotated

import typer

from dsgesens.cli import flags, task_flags
from dsgesens.cli.flags import flag
from dsgesens.cli.running import run

app = typer.Typer()

_SHIFTS, _ERRORS, _CLAIMS = "Re-estimation", "Uncertain calibration", "Claims and advice"
Texts = list[str] | None

Shift = Annotated[
    Texts, flag(_SHIFTS, "The largest shift, or a list of shifts.", "--shift", metavar="NAME=X[,Y]")
]
Tolerance = Annotated[float | None, flag(_SHIFTS, "Of the prediction. Default: 0.1.", metavar="X")]
Refine = Annotated[int | None, flag(_SHIFTS, "Bisections of each end. Default: 3.", metavar="N")]
Reestimate = Annotated[
    bool | None, flag(_SHIFTS, "Try shifts as well as the other checks; or re-estimate nothing.")
]
Sd = Annotated[Texts, flag(_ERRORS, "A value's standard deviation.", "--sd", metavar="NAME=X")]
Range = Annotated[Texts, flag(_ERRORS, "A value's range.", "--range", metavar="NAME=LOW:HIGH")]
Covariance = Annotated[
    str | None, flag(_ERRORS, "A table with names on both sides.", metavar="FILE")
]
Quantity = Annotated[
    Texts, flag(_ERRORS, "Also for this, as in 'irf(y, e_r, 4)'.", "--quantity", metavar="TEXT")
]
Claim = Annotated[
    Texts, flag(_CLAIMS, "Find what overturns this, as in 'r_pi > 1'.", "--claim", metavar="TEXT")
]
Bounds = Annotated[
    Texts, flag(_CLAIMS, "Limits of that search.", "--bounds", metavar="NAME=LOW:HIGH")
]
Within = Annotated[float | None, flag(_CLAIMS, "Its largest distance. Default: 10.", metavar="X")]
Advice = Annotated[bool, flag(_CLAIMS, "Score tests, and the cost of freeing each.", "--advice")]


# fmt: off
@app.command()
def verify(
    model: flags.Subject, data: flags.Data = None, *,
    shifts: Shift = None, tolerance: Tolerance = None, refine: Refine = None,
    reestimate: Reestimate = None,
    sd: Sd = None, ranges: Range = None, covariance: Covariance = None, quantities: Quantity = None,
    claims: Claim = None, bounds: Bounds = None, within: Within = None, advice: Advice = False,
    periods: flags.Periods = None, calibrated: flags.Calibrated = None,
    estimated: flags.Estimated = None, information: flags.Information = "exact",
    means: flags.Means = True, prior: flags.Prior = False, robust: flags.Robust = False,
    method: flags.Method = None, starts: flags.Starts = None, seed: flags.Seed = None,
    max_iterations: flags.Iterations = None, at: flags.At = None,
    workers: task_flags.Workers = None, scheduler: task_flags.Scheduler = None,
    folder: task_flags.Folder = None,
    settings: flags.Set = None, defines: flags.Define = None,
    parameters: flags.Parameters = None, freeze_assignments: flags.Freeze = False,
    datafile: flags.Datafile = None, sample: flags.Dates = None, first_obs: flags.FirstObs = None,
    nobs: flags.Nobs = None, presample: flags.Presample = None, prefilter: flags.Prefilter = None,
    loglinear: flags.Loglinear = None, logdata: flags.Logdata = None,
    lik_init: flags.LikInit = None, diffuse_filter: flags.Diffuse = None,
    xls_sheet: flags.Sheet = None, xls_range: flags.Area = None,
    json: flags.Json = False, output: flags.Report = None, plot: flags.Plot = None,
) -> None:
    """Re-estimate at shifted calibrations, to see how far the audit holds.

    With --sd, --range or --covariance it gives honest standard errors instead, with --claim
    breakdown points, and with --advice score tests. These can be combined.
    """
    run("check_actions", "verify", locals())
# fmt: on
