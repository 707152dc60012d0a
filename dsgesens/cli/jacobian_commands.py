"""The `jacobians` command."""

from typing import Annotated, Any

import typer

from dsgesens.cli import flags
from dsgesens.cli.running import run

app = typer.Typer()


def _matrix(name: str, text: str) -> Any:
    return typer.Argument(metavar=name, help=text, show_default=False)


def _more(text: str, metavar: str = "FILE") -> Any:
    return flags.flag("Further inputs", text, metavar=metavar)


def _values(text: str) -> Any:
    return flags.flag(None, f"{text}: a=1,b=2 or a .csv, .json or .mat file.", metavar="VALUES")


@app.command()
def jacobians(
    g: Annotated[str, _matrix("G", "Moments by estimated parameters; or one file with all three.")],
    d: Annotated[str | None, _matrix("[D]", "Moments by calibrated parameters.")] = None,
    w: Annotated[str | None, _matrix("[W]", "Weights; or identity, diagonal or optimal.")] = None,
    *,
    estimated: Annotated[str, _values("In the order of G's columns")],
    calibrated: Annotated[str, _values("In the order of D's columns")],
    covariance: Annotated[str | None, _more("Of the data's moments.")] = None,
    simulations: Annotated[float | None, _more("Simulated data, in samples.", "S")] = None,
    accuracy: Annotated[float | None, _more("Relative error of G and D.", "E")] = None,
    residuals: Annotated[str | None, _more("g at the estimates, for --generalise.")] = None,
    generalise: Annotated[str | None, _more("Test freeing these.", "A,B")] = None,
    direct: Annotated[str | None, _more("A: quantities by calibrated parameters.")] = None,
    indirect: Annotated[str | None, _more("B: quantities by estimated parameters.")] = None,
    quantities: Annotated[str | None, _more("Names and values of those.", "VALUES")] = None,
    json: flags.Json = False,
    output: flags.Report = None,
) -> None:
    """Audit any minimum-distance estimate from its Jacobians.

    Matrices are .csv, .txt, .tsv, .mat, .npy or .npz files. FILE.mat:NAME picks a variable.
    """
    run("jacobians", "jacobians", locals())
