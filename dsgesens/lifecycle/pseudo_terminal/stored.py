"""Opens a saved fit or pair of fits. docs/reference/formats.md describes the file."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from dsgesens.arguments import check_choice
from dsgesens.errors import DataError, DsgesensError
from dsgesens.estimation.fit import variant
from dsgesens.estimation.stored import check_kind, opened_problem_fit
from dsgesens.lifecycle.pseudo_terminal.objective import METHODS, PseudoTerminal
from dsgesens.lifecycle.pseudo_terminal.problem import (
    PseudoTerminalFit,
    PseudoTerminalFits,
    PseudoTerminalProblem,
)
from dsgesens.storage import naming_damage


def opened_pseudo_terminal(
    stored: Mapping[str, Any], path: str, problem: Any
) -> PseudoTerminalFit | PseudoTerminalFits:
    check_kind(problem, PseudoTerminalProblem, path)

    def opened(each: Mapping[str, Any], methods: Collection[str]) -> PseudoTerminalFit:
        fit = variant(PseudoTerminalFit, opened_problem_fit(each, path), _problem=problem)
        with naming_damage(path, DsgesensError):
            check_choice("method", fit.method, methods)
            if any(each["parameters"][name] != value for name, value in fit.estimates.items()):
                raise DataError("its estimates are not the values under 'parameters'")
            repr(fit)  # reads all its entries
        if problem is None:
            return fit
        objective = problem._by(fit.method)
        _check_set_up(each, objective, path)
        fit = variant(
            PseudoTerminalFit, opened_problem_fit(each, path, objective), _problem=problem
        )
        _ = fit.problem  # checks the bounds
        return fit

    if stored["kind"] == "pseudo_terminal_fit":
        return opened(stored, METHODS)
    full, robust = (opened(stored[method], [method]) for method in METHODS)
    with naming_damage(path):
        rows = {name: stored["differences"][name] for name in full.estimates.index}
        table = pd.DataFrame.from_dict(rows, orient="index", dtype=float)
        fits = PseudoTerminalFits(full, robust, table)
        repr(fits)
    return fits


def _check_set_up(stored: Mapping[str, Any], objective: PseudoTerminal, path: str) -> None:
    """The objective's value does not show these, but an audit's errors and tests depend on them."""
    saved = {**stored, "estimated": sorted(stored["estimates"])}
    own = objective.fit_results() | {"estimated": sorted(objective.parameters.estimated)}
    for key in ("estimated", "criterion", "horizon", "pseudo_terminal", "observations", "clusters"):
        if saved.get(key) != own[key]:
            raise DataError(
                f"{path} is not a fit of this problem: '{key}' is {saved.get(key)} in the file, "
                f"and {own[key]} in the problem."
            )
