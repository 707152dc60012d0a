"""Every argument and flag, in the groups that commands are made of."""

from inspect import Parameter
from typing import Annotated, Any

import typer

Flags = dict[str, Any]  # the values that a command was given
Group = list[Parameter]
_Texts = list[str]  # a flag that may be repeated


def _argument(name: str, metavar: str, text: str, required: bool = False) -> Parameter:
    described = typer.Argument(metavar=metavar, help=text, show_default=False)
    return _parameter(name, str, described, Parameter.empty if required else None)


def _parameter(name: str, kind: Any, described: Any, default: Any) -> Parameter:
    kind = kind | None if default is None else kind
    annotation: Any = Annotated[kind, described]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


class _Panel:
    """Makes the flags under one heading of the help."""

    def __init__(self, heading: str | None) -> None:
        self._heading = heading

    def __call__(
        self, name: str, kind: Any, metavar: str | None, text: str, *spelt: str, default: Any = None
    ) -> Parameter:
        described = typer.Option(
            *spelt, help=text, metavar=metavar, rich_help_panel=self._heading, show_default=False
        )
        return _parameter(name, kind, described, default)

    def switch(self, name: str, text: str) -> Parameter:
        """Off unless it is given, and with no --no- form."""
        return self(name, bool, None, text, f"--{name.replace('_', '-')}", default=False)


def names(*groups: Group) -> list[str]:
    return [parameter.name for group in groups for parameter in group]


MODEL_NAME = [_argument("model", "MODEL", "A .mod file or a shipped model.", required=True)]
SUBJECT = [
    _argument("model", "MODEL", "A .mod file, a shipped model or a saved fit.", required=True)
]
DATA_NAME = [_argument("data", "DATA", "By default the model's datafile.")]

_general = _Panel(None)
JSON = [_general.switch("json", "Print strict JSON and nothing else.")]


def output(text: str) -> Group:
    return [*JSON, _general("output", str, "FILE", text, "--output", "-o")]


RESULTS = output("Also write a .json file.")
REPORT = [
    *output("Also write a report: .html, .tex, .md, .csv or .json."),
    _general.switch("figures", "Give a .tex or .md report its figures, in a folder beside it."),
]
PLOT = [_general("plot", str, "FILE", "Draw to .png, .pdf or .svg.")]

_model = _Panel("Model")
MODEL = [
    _model("settings", _Texts, "NAME=VALUE", "Set a parameter.", "--set"),
    _model("defines", _Texts, "NAME=VALUE", "Set a macro variable.", "-D", "--define"),
    _model("parameters", str, "FILE", "Values from .mat, .csv or .json."),
    _model(
        "freeze_assignments",
        bool,
        None,
        "Assign from an estimate once, as Dynare does. Default: yes.",
    ),
    _model("ignore", _Texts, "FEATURE", "Estimate without this, as an error suggests."),
    _model("estimation", int, "N", "Which estimation command to take, from 1."),
]

_data = _Panel("Data (default: the model file's)")
DATA = [
    _data("datafile", str, "FILE", "The same as DATA."),
    _data("sample", str, "FROM:TO", "Dates, as in 1966Q1:2004Q4."),
    _data("first_obs", int, "N", "First row to use, from 1."),
    _data("nobs", int, "N", "Number of rows to use."),
    _data("presample", int, "N", "Periods that only start the filter."),
    _data("prefilter", bool, None, "Demean the data."),
    _data("loglinear", bool, None, "Linearise in logs; log the data."),
    _data("logdata", bool, None, "The data are logs already."),
    _data("lik_init", int, "N", "1 or 3: exact start; 2: wide."),
    _data("diffuse_filter", bool, None, "The same as --lik-init 3.", "--diffuse-filter"),
    _data("columns", _Texts, "NAME=COLUMN", "An observable's name in the data.", "--column"),
    _data("frequency", str, "KIND", "The model's: annual, semiannual, quarterly or monthly."),
    _data("rows", str, "ORDER", "Of undated rows: newest-first or as-written."),
    _data("xls_sheet", str, "NAME", "Excel sheet."),
    _data("xls_range", str, "RANGE", "Excel cells, as in B2:H200."),
]

_search = _Panel("Estimation")
METHOD = [_search("method", str, "ml|mode|moments", "Default: the model file's.")]
SEARCH = [
    _search("starts", int, "N", "Local searches. Default: a global search, or 1 for moments."),
    _search("max_iterations", int, "N", "For each start. Default: 5000."),
    _search("at", str, "FILE", "Take the estimates from Dynare's mode or results file."),
]
ESTIMATION = [
    *METHOD,
    *SEARCH,
    _search("seed", int, "N", "Seed of the further starts. Default: 0."),
]

INTERVALS = [_search.switch("intervals", "Also give 95% profile intervals, by re-estimation.")]

_tasks = _Panel("Workers")
WORKERS = [
    _tasks("workers", int, "N", "Processes. Default: all cores, if the job is long."),
    _tasks("scheduler", str, "ADDRESS", "Run on this Dask cluster."),
]
TASKS = [
    *WORKERS,
    _tasks("folder", str, "FOLDER", "Keep finished tasks here, and resume from them."),
]

_audit = _Panel("Audit")
AUDIT = [
    _audit("periods", int, "T", "Audit without data, for T periods: at most 1,000,000."),
    _audit("calibrated", str, "A,B", "Default: all calibrated parameters."),
    _audit("estimated", str, "A,B", "Default: those of estimated_params."),
    _audit("information", str, "KIND", "exact (default), limit or observed.", default="exact"),
    _audit("means", bool, None, "Use the observables' means. Default: yes.", default=True),
    _audit.switch("prior", "Add the priors' curvature to Iskrev's measures."),
    _audit(
        "robust",
        bool,
        None,
        "Make the sensitivity exact too; or predict from Iskrev's, not exactly.",
    ),
    _audit("confirm", bool, None, "Re-estimate at each finding. Default: yes."),
]
FINDINGS = [
    _audit(
        "quantities", _Texts, "[NAME=]TEXT", "Audit this, as in 'irf(y, e_r, 4)'.", "--quantity"
    ),
    _audit("sd", _Texts, "NAME=X", "A calibrated value's sd: its shift in the findings."),
    _audit.switch("influences", "Also show the priors, series and periods, or the moments."),
]

SOLVE = [
    _general("irf", _Texts, "SHOCK", "Add the responses to this shock."),
    _general(
        "periods", int, "N", "Length of the responses, at most 1,000,000. Default: 20.", default=20
    ),
]

_paper = _Panel("Results")
PAPER = [
    _argument("model", "MODEL", "A model, a saved fit (.json) or draws (.nc).", required=True),
    _paper(
        "quantities", _Texts, "[NAME=]TEXT", "Give only this, as in 'forecast(y, 4)'.", "--quantity"
    ),
    _paper("sd", _Texts, "NAME=X", "A calibrated value's sd, which widens the bands."),
    _paper("level", float, "P", "Of the bands. Default: the file's, or 0.9."),
    _paper("variables", str, "A,B", "Default: the file's, or the observables."),
    _paper("periods", int, "N", "Of the responses. Default: the file's, or 20."),
    _paper("forecast", int, "N", "Periods to forecast. Default: the file's, or 8."),
    _paper("estimate", bool, None, "Estimate a model first. Default: if it has data."),
    _paper("seed", int, "N", "Of the search, and of what is simulated. Default: 0."),
]

_shifts, _errors = _Panel("Re-estimation"), _Panel("Uncertain calibration")
_claims = _Panel("Claims and advice")
VERIFY = [
    _shifts("shifts", _Texts, "NAME=X[,Y]", "The largest shift, or a list of shifts.", "--shift"),
    _shifts("tolerance", float, "X", "Of the prediction. Default: 0.1."),
    _shifts("refine", int, "N", "Bisections of each end. Default: 3."),
    _shifts(
        "reestimate", bool, None, "Try shifts as well as the other checks; or re-estimate nothing."
    ),
    _errors("sd", _Texts, "NAME=X", "A value's standard deviation."),
    _errors("ranges", _Texts, "NAME=LOW:HIGH", "A value's range.", "--range"),
    _errors("covariance", str, "FILE", "A table with names on both sides."),
    _errors(
        "quantities", _Texts, "[NAME=]TEXT", "Check this, as in 'irf(y, e_r, 4)'.", "--quantity"
    ),
    _claims("claims", _Texts, "TEXT", "Find what overturns this, as in 'r_pi > 1'.", "--claim"),
    _claims("bounds", _Texts, "NAME=LOW:HIGH", "Limits of that search."),
    _claims("within", float, "X", "Its largest distance. Default: 10."),
    _claims.switch("advice", "Score tests, and the cost of freeing each."),
]

_sampling = _Panel("Sampling")
SAMPLER = [
    _sampling("draws", int, "N", "For each chain. Default: 1000."),
    _sampling("tune", int, "N", "Warm-up iterations. Default: 400."),
    _sampling("chains", int, "N", "Default: 2."),
    _sampling("cores", int, "N", "Default: one for each chain."),
    _sampling("method", str, "nuts|smc", "smc is for several modes."),
    _sampling("target_accept", float, "P", "Of NUTS. Default: 0.93."),
]
SAMPLING = [
    *SAMPLER,
    _sampling("seed", int, "N", "Default: 0.", default=0),
    _sampling(
        "free", _Texts, "NAME[=PRIOR]", "Free a calibrated parameter: 'delta=beta_pdf,0.025,0.005'."
    ),
]
COMPARE = [
    _argument("model", "MODEL", "A model, a saved fit, or saved restricted draws.", required=True),
    _argument("data", "DATA", "Data; after draws, the unrestricted draws."),
    _sampling("calibrated", str, "A,B", "Free these with default priors. Default: all."),
    _general("save_draws", str, "NAME", "Write NAME_restricted.nc and NAME_unrestricted.nc."),
]

_trial = _Panel("Experiment")
EXPERIMENT = [
    _trial("periods", int, "T", "Draw at the model's values, T long: at most 1,000,000."),
    _trial("replications", int, "N", "Default: 200.", default=200),
    _trial("seed", int, "N", "Of the samples. Default: 0.", default=0),
    _trial(
        "calibrated", str, "A,B", "Shift and free each. Default: all, or none with the next four."
    ),
    _trial("shifts", _Texts, "NAME=X[,Y]", "An error to try both ways, or a list.", "--shift"),
    _trial("free", _Texts, "A[,B]", "Estimate these too, together."),
    _trial("sd", _Texts, "NAME=SD", "Draw an error in each replication."),
    _trial("covariance", str, "FILE", "Of those errors, in a .csv."),
    _trial("estimated", str, "A,B", "Default: estimated_params."),
]

_more = _Panel("Further inputs")
_VALUES = "In the order of {}'s columns: a=1,b=2 or a .csv, .json or .mat file."
JACOBIANS = [
    _argument("g", "G", "Moments by estimated parameters; or one file with all three.", True),
    _argument("d", "D", "Moments by calibrated parameters."),
    _argument("w", "W", "Weights; or identity, diagonal or optimal."),
    _general("estimated", str, "VALUES", _VALUES.format("G"), default=Parameter.empty),
    _general("calibrated", str, "VALUES", _VALUES.format("D"), default=Parameter.empty),
    _more("covariance", str, "FILE", "Of the data's moments."),
    _more("simulations", float, "S", "Simulated data, in samples."),
    _more("accuracy", float, "E", "Relative error of G and D."),
    _more("residuals", str, "FILE", "g at the estimates, for --generalise."),
    _more("generalise", str, "A,B", "Test freeing these."),
    _more("direct", str, "FILE", "A: quantities by calibrated parameters."),
    _more("indirect", str, "FILE", "B: quantities by estimated parameters."),
    _more("quantities", str, "VALUES", "Names and values of those."),
]
