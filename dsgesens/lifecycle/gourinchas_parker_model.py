"""The Gourinchas-Parker model for users: its moment problem, panels and savings motives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import (
    check_choice,
    check_count,
    check_flag,
    check_known,
    check_seed,
    name_list,
    named_values,
    public,
)
from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DataError, DsgesensError
from dsgesens.estimation.moments.problem import MomentProblem, distance_behind, problem_with
from dsgesens.lifecycle.gourinchas_parker_economy import AGES, Economy
from dsgesens.parallel.local import cores
from dsgesens.readers.data.papers import paper_data
from dsgesens.readers.files import reading_as
from dsgesens.report.names import Labels

Values = Mapping[str, float]

# The published value, the range in which the grids and the quadrature serve, and the labels.
_PARAMETERS: dict[str, tuple[Any, ...]] = {
    "beta": (0.944, 0.5, 1.2, r"\beta", "Discount factor"),
    "rho": (1.860, 0.05, 20.0, r"\rho", "Risk aversion"),
    "gamma0": (0.0015, 0.0, 10.0, r"\gamma_0", "Retirement, intercept"),
    "gamma1": (0.071, 1e-4, 1.0, r"\gamma_1", "Retirement, slope"),
    "sigma_n": (0.0212, 0.0, 0.25, r"\sigma_n", "Permanent income risk"),
    "sigma_u": (0.044, 0.0, 0.5, r"\sigma_u", "Transitory income risk"),
    "p": (0.00302, 0.0, 0.5, "p", "Probability of no income"),
    "r": (0.0344, -0.1, 0.15, "r", "Interest rate"),
    "omega": (math.exp(-2.794), 0.0, 10.0, r"\omega", "Initial wealth, median"),
    "sigma_omega": (1.784, 0.0, 3.0, r"\sigma_\omega", "Initial wealth, log sd"),
    "income_trend": (0.0, -0.1, 0.1, "", ""),
    "family_trend": (0.0, -0.1, 0.1, "", ""),
}
_EXTENSIONS = ("income_trend", "family_trend")
_AGE = pd.Index(AGES, name="age")
_PANEL = ("consumption", "assets", "income", "permanent_income")
_BLOCK = 5_000  # households with their own random streams, so that workers change nothing


@public()
def gourinchas_parker(
    convention: str = "published",
    *,
    parameters: Values | None = None,
    estimated: Iterable[str] = ("beta", "rho"),
    fine_grid: bool = False,
) -> MomentProblem:
    """Match mean log consumption at ages 26 to 65, as Jørgensen (2021) does, but free of noise.

    Parameters
    ----------
    convention
        "original" is Gourinchas and Parker's own model: use it for new work. "published" follows
        the program behind Jørgensen's tables, and "consistent" his text.
    parameters
        Values by name, in place of the published ones. The slopes `income_trend` and `family_trend`
        are parameters of the problem only if they are named here or in `estimated`.
    estimated
        The names to estimate.
    fine_grid
        Rid the "published" convention of its coarse asset grid, which the others never have.

    Returns
    -------
    The problem, with the paper's target and weights from `paper_data`.

    Examples
    --------
    >>> ds.lifecycle.gourinchas_parker("original", parameters={"r": 0.03}).moments()
    """
    names = name_list("estimated", estimated)
    given = _checked(parameters)
    economy = _economy(given, convention, fine_grid)
    left_out = set(_EXTENSIONS).difference(given, map(str, names))
    values = {name: getattr(economy, name) for name in _PARAMETERS if name not in left_out}
    folder = paper_data("gourinchas_parker")
    consumption = _read(folder / "sample_moments.txt", (len(AGES), 1))[:, 0]
    if not (consumption > 0).all():
        raise DataError(f"Consumption in {folder / 'sample_moments.txt'} must be positive.")
    problem = MomentProblem(
        partial(_moments, convention=convention, fine_grid=fine_grid),
        pd.Series(np.log(consumption / 1000), _AGE),
        values,
        names,
        weights=_read(folder / "weight.txt", (len(AGES), len(AGES))),
        bounds={name: _PARAMETERS[name][1:3] for name in values},
        name=f"Gourinchas-Parker ({convention}{', fine grid' if fine_grid else ''})",
    )
    labels = Labels(*({n: row[k] for n, row in _PARAMETERS.items() if row[k]} for k in (3, 4)))
    plain = distance_behind(problem)
    return problem_with(replace(plain, parameters=replace(plain.parameters, labels=labels)))


@public()
def savings_motives(
    parameters: Values | None = None, *, convention: str = "published", fine_grid: bool = False
) -> pd.DataFrame:
    """Split mean wealth and saving in the Gourinchas-Parker model by motive.

    The life-cycle part is that of households who face no risk and may borrow, and the buffer is
    the rest.

    Parameters
    ----------
    parameters, convention, fine_grid
        As for `gourinchas_parker`. Give the same `convention` and `fine_grid` as there.

    Returns
    -------
    Thousands of dollars at ages 27 to 65. The columns are `wealth` and `saving`, each also with the
    prefixes `life_cycle_` and `buffer_`, and `h`: buffer saving less life-cycle saving.

    Examples
    --------
    >>> ds.lifecycle.savings_motives({"rho": 3.0})["h"]
    """
    economy = _economy(parameters, convention, fine_grid)
    total, certain = economy.mean_assets(), economy.mean_assets_without_risk()
    parts = {"": total, "life_cycle_": certain, "buffer_": total - certain}
    columns = {f"{part}wealth": wealth[1:] for part, wealth in parts.items()}
    columns |= {f"{part}saving": np.diff(wealth) for part, wealth in parts.items()}
    columns["h"] = columns["buffer_saving"] - columns["life_cycle_saving"]
    return pd.DataFrame(columns, _AGE[1:])


@public()
def gourinchas_parker_panel(
    parameters: Values | None = None,
    *,
    convention: str = "published",
    fine_grid: bool = False,
    households: int = 100_000,
    seed: int = 0,
    workers: int | None = None,
) -> pd.DataFrame:
    """Simulate households of the Gourinchas-Parker model.

    Parameters
    ----------
    parameters, convention, fine_grid
        As for `gourinchas_parker`. Give the same `convention` and `fine_grid` as there.
    households
        The number of rows.
    seed
        A household's draws depend on this and its row alone.
    workers
        The number of threads; by default, one for each core.

    Returns
    -------
    A row for each household, and a column for each (variable, age). The variables are consumption,
    assets, income and permanent_income, in thousands of dollars.

    Examples
    --------
    >>> ds.lifecycle.gourinchas_parker_panel(households=1000)["consumption"].mean()
    """
    economy = _economy(parameters, convention, fine_grid)
    households = check_count("households", households, 1, 5_000_000)
    threads = cores() if workers is None else check_count("workers", workers, 1, 1024)
    starts = range(0, households, _BLOCK)
    seeds = np.random.SeedSequence(check_seed(seed)).spawn(len(starts))
    panel = np.empty((households, len(_PANEL), len(AGES)))
    blocks = [panel[start : start + _BLOCK] for start in starts]
    # These threads end with the call. Numba's own would outlive it, and can hang a forked child.
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(partial(economy.simulate, economy.rules()), seeds, blocks))
    columns = pd.MultiIndex.from_product([_PANEL, _AGE], names=["variable", "age"])
    table = pd.DataFrame(panel.reshape(households, -1), columns=columns, copy=False)
    return table.rename_axis("household", axis="index")


def _moments(parameters: Values, convention: str, fine_grid: bool) -> Vector:
    return _economy(parameters, convention, fine_grid).mean_log_consumption()


def _economy(parameters: Values | None, convention: str, fine_grid: bool) -> Economy:
    check_choice("convention", convention, ("published", "consistent", "original"))
    check_flag("fine_grid", fine_grid)
    values = {name: row[0] for name, row in _PARAMETERS.items()} | _checked(parameters)
    return Economy(convention, fine_grid or convention != "published", **values)


def _checked(parameters: Values | None) -> dict[str, float]:
    given = {} if parameters is None else named_values("parameters", parameters)
    check_known(given, _PARAMETERS, "a parameter of the Gourinchas-Parker model")
    for name, value in given.items():
        low, high = _PARAMETERS[name][1:3]
        if not low <= value <= high:
            raise DsgesensError(f"{name} must be from {low:g} to {high:g}, not {value:g}.")
    return given


def _read(path: Path, shape: tuple[int, int]) -> Matrix:
    with reading_as("a table of numbers", path):
        table = np.loadtxt(path, delimiter=",", ndmin=2)
    if table.shape != shape:
        raise DataError(f"{path} must have {shape[0]} lines, with {shape[1]} numbers in each.")
    return table
