"""The `jacobians` command."""

from typing import Annotated, Any

import typer

from dsgesens.cli import flags
from dsgesens.cli.running import run

app = typer.Typer()

_MORE = "Further inputs"


def _matrix(name: str, text: str) -> Any:
    return typer.Argument(metavar=name, help=text, show_default=False)


def _file(text: str, *names: str) -> Any:
    return flags.flag(_MORE, text, *names, metavar="FILE")


def _values(text: str) -> Any:
    return flags.flag(None, f"{text}: a=1,b=2 or a .csv, .json or .mat file.", metavar="VALUES")


@app.command()
def jacobians(
    g: Annotated[str, _matrix("G", "Moments by estimated parameters; or one file with all three.")],
    d: Annotated[str | None, _matrix("[D]", "Moments by calibrated parameters.")] = None,
    w: Annotated[str | None, _matrix("[W]", "A matrix, its diagonal, identity, diagonal or optimal.")] = None,
    *,
    estimated: Annotated[str, _values("In the order of G's columns")],
    calibrated: Annotated[str, _values("In the order of D's columns")],
    covariance: Annotated[str | None, _file("Of the data's moments.")] = None,
    simulations: Annotated[float | None, flags.flag(_MORE, "Simulated data per datum.", metavar="S")] = None,
    accuracy: Annotated[float | None, flags.flag(_MORE, "Relative error of G and D.", metavar="E")] = None,
    residuals: Annotated[str | None, _file("g at the estimates, for --generalise.")] = None,
    generalise: Annotated[str | None, flags.flag(_MORE, "Test freeing these.", metavar="A,B")] = None,
    direct: Annotated[str | None, _file("A: quantities by calibrated parameters.")] = None,
    indirect: Annotated[str | None, _file("B: quantities by estimated parameters.")] = None,
    quantities: Annotated[str | None, flags.flag(_MORE, "Names and values for the rows of A and B.", metavar="VALUES")] = None,
    json: flags.Json = False, output: flags.Report = None,
) -> None:  # fmt: skip
    """Audit any minimum-distance estimate from its Jacobians.

    Matrices are .csv, .txt, .tsv, .mat, .npy or .npz files. FILE.mat:NAME picks a variable.
    """
    run("jacobians", "jacobians", locals())
