"""What the objectives of a DSGE model share: derived parameters, bounds and labels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from dsgesens.dsge.calibration import Calibration
from dsgesens.estimation.objective import Cost, Objective, Optimum, Show, silent
from dsgesens.estimation.posterior import bounds
from dsgesens.readers.dynare.definition import EstimatedParameter, ModelDefinition
from dsgesens.report.names import Labels, Names

_SHOCK_PARAMETERS = {
    "SE_": (r"\mathrm{sd}", "Volatility,"),
    "CC_": (r"\mathrm{corr}", "Correlation,"),
    "SE_EOBS_": (r"\mathrm{sd}_\mathrm{me}", "Measurement error,"),
    "CC_EOBS_": (r"\mathrm{corr}_\mathrm{me}", "Correlation of measurement errors,"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class OfModel(Objective):
    base: Calibration  # before any change that `at` has made

    cost: ClassVar = Cost.LOW

    @cached_property
    def calibration(self) -> Calibration:
        own, values = self.base.values, self.parameters.values
        return self.base.changed({n: value for n, value in values.items() if value != own[n]})

    def rebased(self, base: Calibration) -> Self:
        """At the same values, of a model in which fewer parameters may have one of their own."""
        values = {name: x for name, x in self.parameters.values.items() if name in base.values}
        return replace(self, base=base, parameters=replace(self.parameters, values=values))

    def maximise(self, start: Mapping[str, float] | None = None, show: Show = silent) -> Optimum:
        return _checked(super().maximise(start, show))

    def as_given(self) -> Optimum:
        return _checked(super().as_given())

    def all_values(self, changes: Mapping[str, float]) -> dict[str, float]:
        calibration = self.calibration
        values = (calibration.changed(changes) if changes else calibration).parameters
        unlisted = [*calibration.set_by_function, *calibration.definition.steady_parameters]
        unlisted += [name for name, value in values.items() if math.isnan(value)]
        own = {*changes, *self.base.calibrated(), *self.base.starts}
        return _Parameters(values, [name for name in unlisted if name not in own])


def _checked(optimum: Optimum) -> Optimum:
    assert isinstance(optimum.objective, OfModel)
    optimum.objective.calibration.check_code()
    return optimum


class _Parameters(dict[str, float]):
    """Those that a steady state sets can be looked up, but are not listed.

    That way the whole dict can be given to `Model.with_parameters`, which refuses them.
    """

    def __init__(self, values: Mapping[str, float], unlisted: Sequence[str]) -> None:
        super().__init__({name: v for name, v in values.items() if name not in unlisted})
        self._all = values

    def __missing__(self, name: str) -> float:
        return self._all[name]

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(name, self._all.get(name, default))


def lines_of(definition: ModelDefinition) -> dict[str, EstimatedParameter]:
    """Those of estimated_params, within the bounds that each parameter has by nature."""
    lines = {}
    for line in definition.estimated:
        low, high = natural_bounds(definition, line.name)
        lines[line.name] = replace(line, lower=max(low, line.lower), upper=min(high, line.upper))
    return lines


def bounds_by_name(
    definition: ModelDefinition, names: Iterable[str], estimated: Sequence[str], truncated: bool
) -> dict[str, tuple[float, float]]:
    """Of those `names` that have any. The file's own count only for the `estimated` ones."""
    found = {name: natural_bounds(definition, name) for name in names}
    lines = lines_of(definition).items()
    found |= {name: bounds(line, truncated) for name, line in lines if name in estimated}
    return {name: ends for name, ends in found.items() if ends != (-math.inf, math.inf)}


def natural_bounds(definition: ModelDefinition, name: str) -> tuple[float, float]:
    """Those that a standard deviation or a correlation has, whatever the file says."""
    if "SE_" in definition.prefix(name):
        return 0.0, math.inf
    return (-1.0, 1.0) if "CC_" in definition.prefix(name) else (-math.inf, math.inf)


def names_of(definition: ModelDefinition, names: Iterable[str], labels: Labels) -> Names:
    """SE_ and CC_ parameters are named after their shocks."""
    wanted = list(names)
    tex, long = {**definition.tex_names, **labels.tex}, {**definition.long_names, **labels.long}
    for name in wanted:
        if prefix := definition.prefix(name):
            members = _members(definition, name.removeprefix(prefix), prefix)
            function, what = _SHOCK_PARAMETERS[prefix]
            long.setdefault(name, f"{what} {' and '.join(long.get(m, m) for m in members)}")
            if all(member in tex for member in members):
                inside = ",".join(f"{{{tex[member]}}}" for member in members)
                tex.setdefault(name, f"{function}({inside})")
    return Names(wanted, tex, long)


def names_in(objective: Objective, names: Iterable[str], labels: Labels | None = None) -> Names:
    """With the objective's own labels, and then these."""
    labels, own = labels or Labels(), objective.parameters.labels
    if isinstance(objective, OfModel):
        return names_of(objective.base.definition, names, labels)
    return Names(names, {**own.tex, **labels.tex}, {**own.long, **labels.long})


def _members(definition: ModelDefinition, rest: str, prefix: str) -> tuple[str, ...]:
    if prefix.startswith("SE_"):
        return (rest,)
    known = definition.observables if "EOBS" in prefix else definition.shocks
    return next((a, b) for a in known for b in known if rest == f"{a}_{b}")
