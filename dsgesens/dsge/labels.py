"""The TeX names and descriptions that a model file, or the user, gives."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from dsgesens.estimation.origin import Labels, Origin
from dsgesens.report.names import Names

if TYPE_CHECKING:
    from dsgesens.dsge.model import Model
    from dsgesens.readers.dynare.definition import ModelDefinition

_SHOCK_PARAMETERS = {
    "SE_": (r"\mathrm{sd}", "Volatility,"),
    "CC_": (r"\mathrm{corr}", "Correlation,"),
    "SE_EOBS_": (r"\mathrm{sd}_\mathrm{me}", "Measurement error,"),
    "CC_EOBS_": (r"\mathrm{corr}_\mathrm{me}", "Correlation of measurement errors,"),
}


def names_in(origin: Origin | None, names: Iterable[str]) -> Names:
    return Names(names) if origin is None else names_of(origin.model, names, origin.labels)


def names_of(model: Model | None, names: Iterable[str], labels: Labels | None = None) -> Names:
    """SE_ and CC_ parameters are named after their shocks."""
    labels = labels or Labels()
    if model is None:
        return Names(names, labels.tex, labels.long)
    definition, wanted = model._definition, list(names)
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


def _members(definition: ModelDefinition, rest: str, prefix: str) -> tuple[str, ...]:
    if prefix.startswith("SE_"):
        return (rest,)
    known = definition.observables if "EOBS" in prefix else definition.shocks
    return next((a, b) for a in known for b in known if rest == f"{a}_{b}")
