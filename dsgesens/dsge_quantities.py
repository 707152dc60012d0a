"""The quantities of a DSGE model that `propagate` knows by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dsgesens import moment_inputs as inputs
from dsgesens.errors import DsgesensError, check_choice
from dsgesens.estimation.sample import check_count
from dsgesens.model import Model

_OPTIONS = {
    "irf": ("shock", "variables", "periods", "size"),
    "variance_shares": ("shock", "variables", "horizon"),
}


def built_in(
    name: str, model: Model | None, options: Mapping[str, Any]
) -> Callable[[dict[str, float]], pd.Series]:
    """A function of the changes in the model's values."""
    check_choice("A quantity that is not a function", name, _OPTIONS)
    if model is None:
        raise DsgesensError(f"'{name}' needs the audit of a DSGE model. Pass a function instead.")
    inputs.check_known(options, _OPTIONS[name], f"an option of '{name}'")
    shocks = chosen(options.get("shock"), model.shocks, model.shocks, "shock")
    usual = model.observables or model.variables
    variables = chosen(options.get("variables"), usual, model.variables, "variable")
    if name == "irf":
        periods = check_count("periods", options.get("periods", 20), 1)
        return Responses(model, shocks, variables, periods, options.get("size"))
    if options.get("horizon") is not None:
        check_count("horizon", options["horizon"], 1)
    return _Shares(model, shocks, variables, options.get("horizon"))


def chosen(given: Any, usual: list[str], known: list[str], role: str) -> list[str]:
    names = usual if given is None else inputs.name_list(given, f"The {role}s")
    inputs.check_known(names, known, f"a {role} of the model")
    if not names:
        raise DsgesensError(f"Name at least one {role}.")
    return names


@dataclass(frozen=True)
class Responses:
    model: Model
    shocks: list[str]
    variables: list[str]
    periods: int
    size: float | None

    def __call__(self, changes: Mapping[str, float]) -> pd.Series:
        solution = self.model.with_parameters(changes).solve()
        paths = [solution.irf(shock, self.periods, self.size) for shock in self.shocks]
        index = pd.MultiIndex.from_product(
            [self.shocks, self.variables, range(self.periods)],
            names=["shock", "variable", "period"],
        )
        return pd.Series(inputs.floats([p[self.variables].T for p in paths], "It").ravel(), index)


@dataclass(frozen=True)
class _Shares:
    model: Model
    shocks: list[str]
    variables: list[str]
    horizon: int | None

    def __call__(self, changes: Mapping[str, float]) -> pd.Series:
        shares = self.model.with_parameters(changes).solve().variance_decomposition(self.horizon)
        index = pd.MultiIndex.from_product(
            [self.shocks, self.variables], names=["shock", "variable"]
        )
        return pd.Series(shares.loc[self.variables, self.shocks].to_numpy().T.ravel(), index)
