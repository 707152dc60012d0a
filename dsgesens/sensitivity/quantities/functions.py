"""The functions that a text can call, such as `irf(y, e, 4)`. A new one is a line of FUNCTIONS."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsgesens.arrays import Indices
from dsgesens.dsge.model import Model, calibration_of
from dsgesens.dsge.quantities import Responses, Shares
from dsgesens.dsge.solver.moments import Implied
from dsgesens.dsge.solver.spectra import filtered_variances
from dsgesens.errors import DataError, suggestion
from dsgesens.estimation.objective import Objective
from dsgesens.numerics.dual import Dual
from dsgesens.numerics.filters import BandPass
from dsgesens.readers.data.observations import sample_bounds
from dsgesens.readers.data.timeline import periods_after, unbroken_timeline
from dsgesens.readers.grammar.syntax import Node
from dsgesens.readers.grammar.tokens import Fault, number_value
from dsgesens.sensitivity.quantities.of_data import Contribution, Path
from dsgesens.sensitivity.quantities.quantity import OfParameters, OfSolution, Quantity, implied_by

_LAST_PERIOD, FURTHEST_FORECAST = 10_000, 400


@dataclass(frozen=True)
class Vocabulary:
    """What a text may speak of."""

    names: Mapping[str, Quantity]  # the parameters, and any quantities that the user has named
    model: Model | None
    periods: pd.Index | None = None  # of the sample. It is empty if the data are yet to be read.


class Arguments:
    """Those of one call in a text, each read as what it has to be."""

    def __init__(self, nodes: Sequence[Node], model: Model, periods: pd.Index | None) -> None:
        self.nodes, self._model, self._periods = nodes, model, periods

    def variable(self, place: int) -> Indices:
        return np.array([self._among(place, self._model.variables, "variable")])

    def shock(self, place: int) -> Indices:
        return np.array([self._among(place, self._model.shocks, "shock")])

    def series(self, place: int) -> tuple[Indices, bool]:
        """The place of a variable or of a shock, and whether it is a shock."""
        variables = self._model.variables
        found = self._among(place, variables + self._model.shocks, "variable or a shock")
        is_shock = found >= len(variables)
        return np.array([found - len(variables) if is_shock else found]), is_shock

    def group(self, place: int) -> list[int]:
        """The places of the shocks in one of the file's groups, or that of one shock."""
        shocks, requested = self._model.shocks, calibration_of(self._model).definition.reporting
        blocks = requested.shock_groups
        groups: dict[str, Sequence[str]] = {}
        for block in sorted(blocks, key=lambda name: name == requested.used_groups):
            groups |= blocks[block]
        groups |= {name: [name] for name in shocks}
        label = list(groups)[self._among(place, list(groups), "shock or a group of shocks")]
        others = {frozenset(each[label]) for each in blocks.values() if label in each}
        if len(others) > 1 and label not in (*shocks, *blocks.get(requested.used_groups or "", ())):
            raise Fault(self.nodes[place].token, f"The file has several groups called '{label}'.")
        return [shocks.index(name) for name in groups[label]]

    def length(self, place: int) -> float:
        node = self.nodes[place]
        if node.token.word == "inf":
            return np.inf
        if node.kind != "NUMBER" or number_value(node.token) < 2:
            raise Fault(node.token, "The length of a cycle is a number of periods, from 2 up.")
        return number_value(node.token)

    def count(self, node: Node, least: int) -> int:
        text = node.token.text
        if node.kind != "NUMBER" or not text.isdigit() or not least <= int(text) <= _LAST_PERIOD:
            raise Fault(
                node.token, f"The period must be a whole number from {least} to {_LAST_PERIOD}."
            )
        return int(text)

    def stretch(self, place: int, read: Callable[[Node], range]) -> range:
        """One period, or those from one to another."""
        node = self.nodes[place]
        ends = node.children if node.kind == "COLON" else [node]
        if len(ends) > 2:
            raise Fault(node.token, "A range has two ends, as in 1:4.")
        if not (found := range(read(ends[0]).start, read(ends[-1]).stop)):
            raise Fault(node.token, "This range ends before it starts.")
        return found

    def periods(self, place: int, ahead: bool = False) -> range:
        """Rows of the sample, or of the periods after it. They are dates, or numbers from 1."""
        sample = self._periods
        if sample is None:
            raise Fault(
                self.nodes[place].token, "This needs a likelihood's data, and there are none."
            )
        if sample.empty:
            return range(1)
        index = periods_after(sample, FURTHEST_FORECAST) if ahead else sample
        return self.stretch(place, partial(_rows, index, "forecasts" if ahead else "data"))

    @property
    def sample_length(self) -> int:
        return 0 if self._periods is None else len(self._periods)

    def _among(self, place: int, known: list[str], kind: str) -> int:
        node = self.nodes[place]
        text = node.token.unquoted
        if node.kind not in ("NAME", "STRING") or text not in known:
            raise Fault(node.token, f"'{text}' is not a {kind}.{suggestion(text, known)}")
        return known.index(text)


def _rows(index: pd.Index, what: str, node: Node) -> range:
    """A year is all its periods."""
    text, timeline = node.token.text.strip("'\""), unbroken_timeline(index)
    choices = f"a number from 1 to {len(index)}"
    if node.kind in ("NUMBER", "STRING"):
        if text.isdigit() and 1 <= int(text) <= len(index):
            return range(int(text) - 1, int(text))
        if timeline:
            try:
                return range(*sample_bounds(what, timeline, f"{text}:{text}", 1, None))
            except DataError:
                pass
    if timeline:
        first, last = (timeline.label(timeline.first + k) for k in (0, len(index) - 1))
        choices = f"a date from {first} to {last}, or {choices}"
    raise Fault(node.token, f"This is not a period of the {what}. Write {choices}.")


@dataclass(frozen=True)
class _Sum:
    measure: Callable[[Implied], Dual]

    def __call__(self, implied: Implied) -> Dual:
        found = self.measure(implied)
        return Dual(found.value.sum(keepdims=True), found.tangent.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class _CycleShare(OfParameters):
    row: Indices
    shock: Indices
    band: BandPass

    def at(self, objective: Objective) -> float:
        point = implied_by(objective, ()).tangents.point
        (variances,) = filtered_variances(point, self.row, self.band)[0]
        return float(100 * variances[self.shock[0]] / (variances.sum() or np.nan))


def _one(measure: Callable[[Implied], Dual]) -> Quantity:
    return OfSolution(measure, pd.RangeIndex(1))


def _irf(given: Arguments) -> Quantity:
    places = given.variable(0), given.shock(1)
    periods = given.stretch(2, lambda node: range(k := given.count(node, 0), k + 1))
    rows, shocks = (np.repeat(place, len(periods)) for place in places)
    return _one(_Sum(Responses(np.array(periods), rows, shocks, None)))


def _variance_share(given: Arguments) -> Quantity:
    places = given.variable(0), given.shock(1)
    return _one(Shares(*places, given.count(given.nodes[2], 1) if given.nodes[2:] else None))


def _cycle_share(given: Arguments) -> Quantity:
    places, shortest, longest = (
        (given.variable(0), given.shock(1)),
        given.length(2),
        given.length(3),
    )
    if not shortest < longest:
        raise Fault(given.nodes[3].token, "The shorter cycle comes first.")
    return _CycleShare(*places, BandPass(shortest, longest))


def _of_variables(method: str, given: Arguments) -> Quantity:
    return _one(methodcaller(method, np.hstack([*map(given.variable, range(len(given.nodes)))])))


def _estimated(is_filtered: bool, given: Arguments) -> Quantity:
    return Path(*given.series(0), given.periods(1), is_filtered)


def _forecast(given: Arguments) -> Quantity:
    row, ahead, last = given.variable(0), given.periods(1, ahead=True), given.sample_length
    return Path(row, False, range(last + ahead.start, last + ahead.stop), False, ahead.stop)


def _contribution(given: Arguments) -> Quantity:
    return Contribution(given.variable(0), given.group(1), given.periods(2))


class TextFunction(NamedTuple):
    arguments: str
    counts: tuple[int, ...]
    make: Callable[[Arguments], Quantity]


FUNCTIONS = {
    "irf": TextFunction("VARIABLE, SHOCK, PERIOD", (3,), _irf),
    "variance_share": TextFunction("VARIABLE, SHOCK[, HORIZON]", (2, 3), _variance_share),
    "cycle_share": TextFunction("VARIABLE, SHOCK, SHORTEST, LONGEST", (4,), _cycle_share),
    "sd": TextFunction("VARIABLE", (1,), partial(_of_variables, "deviations")),
    "autocorrelation": TextFunction("VARIABLE", (1,), partial(_of_variables, "persistence")),
    "correlation": TextFunction("VARIABLE, VARIABLE", (2,), partial(_of_variables, "correlation")),
    "steady_state": TextFunction("VARIABLE", (1,), partial(_of_variables, "levels")),
    "smoothed": TextFunction("VARIABLE, PERIOD", (2,), partial(_estimated, False)),
    "filtered": TextFunction("VARIABLE, PERIOD", (2,), partial(_estimated, True)),
    "forecast": TextFunction("VARIABLE, PERIOD", (2,), _forecast),
    "contribution": TextFunction("VARIABLE, SHOCK, PERIOD", (3,), _contribution),
}
