"""An audit whose fixed values include priors' means and standard deviations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import check_known
from dsgesens.errors import DsgesensError
from dsgesens.estimation.hyperparameters import (
    MOMENTS,
    Hyperparameter,
    hyperparameter_name,
    is_hyperparameter,
)
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.measures.curvature import Curvature, bordered
from dsgesens.report.sentences import listed, ranked
from dsgesens.sensitivity.quadratic import Quadratic

_STILL = 1e-6  # the slope of a bound that does not move


@dataclass(frozen=True, eq=False, kw_only=True)
class WithPriors(Quadratic):
    """They come last among `calibrated`. It serves predictions and re-estimation, not gains."""

    priors: dict[str, Hyperparameter]
    plain: Quadratic  # the same without them

    @cached_property
    def values(self) -> pd.Series:
        own = {name: each.value for name, each in self.priors.items()}
        return pd.Series({**self.objective.parameters.values, **own}, dtype=float)[self.names]

    @cached_property
    def curvature(self) -> Curvature:
        pulls = np.zeros((len(self.estimated), len(self.priors)))
        for column, each in enumerate(self.priors.values()):
            if (name := each.line.name) in self.estimates:
                pulls[self.estimated.index(name), column] = each.pull(self.estimates[name])
            elif name in self._dragged:
                pulls[:, column] = np.nan
        return bordered(self.plain.curvature, pulls)

    def unpredicted(self) -> list[str]:
        notes = self.plain.unpredicted()
        if self._dragged and not self.no_maximum:
            notes.append(
                f"Nothing is predicted of a change in the prior of {listed(self._dragged)}: the "
                "estimate is on a bound that moves with its prior."
            )
        return notes

    def limits(self, name: str) -> tuple[float, float]:
        return self.priors[name].limits if name in self.priors else super().limits(name)

    def domain(self, name: str) -> tuple[float, float]:
        return self.limits(name) if name in self.priors else super().domain(name)

    def usual_span(self, name: str) -> float:
        return self.priors[name].span if name in self.priors else super().usual_span(name)

    @cached_property
    def _dragged(self) -> list[str]:
        """The estimates on a bound that one of these values moves."""
        parameters, found = self.objective.parameters, []
        for each in self.priors.values():
            if (name := each.line.name) in self.at_bounds:
                gaps = np.abs(np.array(self.limits(name)) - parameters.values[name])
                if abs(each.bound_slopes()[gaps.argmin()]) > _STILL:
                    found.append(name)
        return list(dict.fromkeys(found))


def priors_of(quadratic: Quadratic) -> dict[str, Hyperparameter]:
    """Those that its estimates rest on."""
    objective = quadratic.objective
    known = (
        objective.hyperparameters
        if quadratic.hessian and isinstance(objective, SmoothObjective)
        else {}
    )
    return {name: each for name, each in known.items() if each.line.name in quadratic.reestimated}


def with_priors(quadratic: Quadratic, *given: Any) -> Quadratic:
    """With those that are named in any of these lists or mappings of the user's."""
    lists = [each.keys() if hasattr(each, "keys") else each for each in given]
    named = list(filter(is_hyperparameter, chain(*(e for e in lists if isinstance(e, Iterable)))))
    if not named:
        return quadratic
    known = _required_priors(quadratic)
    check_known(dict.fromkeys(named), known, "the mean or the finite sd of an estimate's prior")
    chosen = {name: each for name, each in known.items() if name in named}
    plain = quadratic.exactly()
    same = {each.name: getattr(plain, each.name) for each in fields(Quadratic)}
    same["calibrated"] = [*plain.calibrated, *chosen]
    wide = WithPriors(**same, priors=chosen, plain=plain)
    found, quantity = quadratic.quantities, quadratic.quantity
    if found is None or quantity is None:
        return wide
    if quantity.is_of_parameters:
        found = replace(found, gradient=found.gradient.reindex(columns=wide.names, fill_value=0.0))
    else:
        found = wide.inference.partials(quantity.quantity)
    return replace(wide, quantities=found)


def strongest_priors(quadratic: Quadratic, count: int) -> list[str]:
    """Those whose shift by a span moves some row by the most standard errors."""
    known = priors_of(quadratic)
    wide = with_priors(quadratic, known)
    moves = wide.response.total.div(wide.row_units, axis=0)
    sizes = {name: moves[name].abs().max() * each.span for name, each in known.items()}
    return ranked({name: size for name, size in sizes.items() if size > 0})[:count]


def _required_priors(quadratic: Quadratic) -> dict[str, Hyperparameter]:
    if known := priors_of(quadratic):
        return known
    raise DsgesensError(
        "These estimates rest on no priors. A prior's effect needs an audit of a posterior mode: "
        "give the parameters priors, and estimate with method='mode' (--method mode)."
    )


def prior_table(quadratic: Quadratic) -> tuple[pd.DataFrame, list[str]]:
    """The derivative of each row in each prior's mean and sd, and the warnings."""
    known = _required_priors(quadratic)
    wide = with_priors(quadratic, known)
    parameters = list(dict.fromkeys(each.line.name for each in known.values()))
    columns = pd.MultiIndex.from_product([parameters, MOMENTS], names=["prior", "moment"])
    table = wide.response.total.reindex(
        columns=[hyperparameter_name(*column) for column in columns]
    )
    return table.set_axis(columns, axis=1), wide.unpredicted()
