"""The arguments and flags that commands share."""

from typing import Annotated, Any

import typer


def flag(panel: str | None, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


_MODEL, _DATA, _SEARCH, _AUDIT = "Model", "Data (default: the model file's)", "Estimation", "Audit"

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A .mod file or a shipped model.")]
Subject = Annotated[
    str, typer.Argument(metavar="MODEL", help="A .mod file, a shipped model or a saved fit.")
]
Data = Annotated[
    str | None,
    typer.Argument(metavar="[DATA]", help="By default the model's datafile.", show_default=False),
]

Json = Annotated[bool, flag(None, "Print strict JSON and nothing else.", "--json")]
Output = Annotated[
    str | None, flag(None, "Also write a .json file.", "--output", "-o", metavar="FILE")
]
Report = Annotated[
    str | None,
    flag(
        None,
        "Also write a report: .html, .tex, .md, .csv or .json.",
        "--output",
        "-o",
        metavar="FILE",
    ),
]

Set = Annotated[list[str] | None, flag(_MODEL, "Set a parameter.", "--set", metavar="NAME=VALUE")]
Define = Annotated[
    list[str] | None, flag(_MODEL, "Set a macro variable.", "-D", "--define", metavar="NAME=VALUE")
]
Parameters = Annotated[str | None, flag(_MODEL, "Values from .mat, .csv or .json.", metavar="FILE")]
Freeze = Annotated[
    bool, flag(_MODEL, "Evaluate assignments once, as Dynare does.", "--freeze-assignments")
]

Datafile = Annotated[str | None, flag(_DATA, "The same as DATA.", metavar="FILE")]
Dates = Annotated[str | None, flag(_DATA, "Dates, as in 1966Q1:2004Q4.", metavar="FROM:TO")]
FirstObs = Annotated[int | None, flag(_DATA, "First row to use, from 1.", metavar="N")]
Nobs = Annotated[int | None, flag(_DATA, "Number of rows to use.", metavar="N")]
Presample = Annotated[int | None, flag(_DATA, "Periods that only start the filter.", metavar="N")]
Prefilter = Annotated[bool | None, flag(_DATA, "Demean the data.")]
Loglinear = Annotated[bool | None, flag(_DATA, "Linearise in logs; log the data.")]
Logdata = Annotated[bool | None, flag(_DATA, "The data are logs already.")]
LikInit = Annotated[int | None, flag(_DATA, "1 or 3: exact start; 2: wide.", metavar="N")]
Diffuse = Annotated[bool | None, flag(_DATA, "The same as --lik-init 3.", "--diffuse-filter")]
Sheet = Annotated[str | None, flag(_DATA, "Excel sheet.", metavar="NAME")]
Area = Annotated[str | None, flag(_DATA, "Excel cells, as in B2:H200.", metavar="RANGE")]

Method = Annotated[
    str | None, flag(_SEARCH, "Default: mode if there are priors.", metavar="ml|mode")
]
Starts = Annotated[int | None, flag(_SEARCH, "Number of starting points. Default: 1.", metavar="N")]
Seed = Annotated[int | None, flag(_SEARCH, "Seed of the further starts. Default: 0.", metavar="N")]
Iterations = Annotated[int | None, flag(_SEARCH, "For each start. Default: 5000.", metavar="N")]
At = Annotated[
    str | None, flag(_SEARCH, "Take the estimates from Dynare's mode file.", metavar="FILE")
]

Periods = Annotated[int | None, flag(_AUDIT, "Audit without data, for T periods.", metavar="T")]
Calibrated = Annotated[
    str | None, flag(_AUDIT, "Default: all calibrated parameters.", metavar="A,B")
]
Estimated = Annotated[
    str | None, flag(_AUDIT, "Default: those of estimated_params.", metavar="A,B")
]
Information = Annotated[str, flag(_AUDIT, "exact (default), limit or observed.", metavar="KIND")]
Means = Annotated[bool, flag(_AUDIT, "Use the observables' means. Default: yes.")]
Prior = Annotated[bool, flag(_AUDIT, "Add the priors' curvature.", "--prior")]
Robust = Annotated[bool, flag(_AUDIT, "Sensitivity from the observed Hessian.", "--robust")]

_SAMPLING = "Sampling"
DrawsSubject = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model, a saved fit, or saved restricted draws.")
]
DataOrDraws = Annotated[
    str | None,
    typer.Argument(
        metavar="[DATA]", help="Data; after draws, the unrestricted draws.", show_default=False
    ),
]
Draws = Annotated[int | None, flag(_SAMPLING, "For each chain. Default: 1000.", metavar="N")]
Tune = Annotated[int | None, flag(_SAMPLING, "Warm-up iterations. Default: 400.", metavar="N")]
Chains = Annotated[int | None, flag(_SAMPLING, "Default: 2.", metavar="N")]
Cores = Annotated[int | None, flag(_SAMPLING, "Default: one for each chain.", metavar="N")]
Sampler = Annotated[str | None, flag(_SAMPLING, "smc is for several modes.", metavar="nuts|smc")]
Accept = Annotated[float | None, flag(_SAMPLING, "Of NUTS. Default: 0.93.", metavar="P")]
DrawsSeed = Annotated[int, flag(_SAMPLING, "Default: 0.", metavar="N")]
Free = Annotated[
    list[str] | None,
    flag(
        _SAMPLING,
        "Free a calibrated parameter: 'delta=beta_pdf,0.025,0.005'.",
        metavar="NAME[=PRIOR]",
    ),
]
Freeing = Annotated[
    str | None, flag(_SAMPLING, "Free these with default priors. Default: all.", metavar="A,B")
]
DrawsOutput = Annotated[
    str | None, flag(None, "Save the draws in a .nc file.", "--output", "-o", metavar="FILE")
]
SaveDraws = Annotated[
    str | None, flag(None, "Write NAME_restricted.nc and NAME_unrestricted.nc.", metavar="NAME")
]
Plot = Annotated[str | None, flag(None, "Draw to .png, .pdf or .svg.", metavar="FILE")]
