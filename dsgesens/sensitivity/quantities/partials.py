"""A quantity's values, and its partial derivatives in an audit's parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Mask, Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation import inputs
from dsgesens.estimation.black_box import BlackBox, Call, described
from dsgesens.estimation.labels import MomentNames, index_of, label, moment_names, named, order
from dsgesens.estimation.objective import Objective
from dsgesens.numerics.differences import derivatives, step_warning
from dsgesens.numerics.line import Line
from dsgesens.numerics.optimiser import Bounds
from dsgesens.parallel import Running
from dsgesens.sensitivity.quantities.quantity import Quantity, Several, known_slopes, numbers_of

_ROLE = "The function"


@dataclass(frozen=True)
class Shaped(Quantity):
    """A quantity that keeps the shape and the order of its first result, or says how it failed."""

    quantity: Quantity
    index: pd.Index
    keys: MomentNames
    defined: Mask  # which of its numbers had a value at first

    def at(self, objective: Objective) -> pd.Series:
        return pd.Series(self.numbers(objective), self.index, name="value")

    def numbers(self, objective: Objective) -> Vector:
        values = np.full(len(self.index), np.nan)
        values[self.defined] = _called(self.quantity, objective, self.read)
        return values

    @property
    def is_of_parameters(self) -> bool:
        return self.quantity.is_of_parameters

    def read(self, result: Any) -> Vector:
        numbers = inputs.in_order(result, self.keys, "gave a result that")
        if len(numbers) != len(self.defined):
            raise DsgesensError(f"gave {len(numbers)} values, after {len(self.defined)} at first,")
        if not np.isfinite(numbers[self.defined]).all():
            raise DsgesensError("gave NaN or an infinite value")
        return np.asarray(numbers[self.defined])


@dataclass(frozen=True)
class Partials:
    values: pd.Series
    gradient: pd.DataFrame  # a row for each value; the estimated parameters, then the fixed ones
    is_scalar: bool = False  # the quantity is one bare number
    warnings: Sequence[str] = ()
    quantity: Shaped | None = None  # None for the estimates, and for Jacobians that were given
    noise: pd.DataFrame | None = None  # like `gradient`: the errors of its differences


def _called(quantity: Quantity, objective: Objective, read: Callable[[Any], Vector]) -> Vector:
    """A failure names the values of the parameters."""
    parameters = objective.parameters
    call = Call(_ROLE, lambda _: quantity.at(objective), list(parameters.values), read)
    return BlackBox(call)(parameters.x)


def shaped(quantity: Quantity, objective: Objective) -> tuple[Shaped, Vector, bool]:
    """With its numbers here, and whether they are one bare number."""
    shapes = []

    def read(result: Any) -> Vector:
        shapes.append((inputs.flattened(result, "gave a result that")[1], numbers_of(result)[1]))
        return numbers_of(result)[0]

    numbers = _called(quantity, objective, read)
    (keys, index), defined = shapes[0], np.isfinite(numbers)
    if not defined.any():
        where = described(objective.parameters.values)
        raise DsgesensError(f"{_ROLE} gave no finite value\n  at {where}")
    labels = pd.Index(["value"]) if index is None else index
    return Shaped(quantity, labels, moment_names(keys), defined), numbers, index is None


def differentiate(
    quantity: Quantity,
    objective: Objective,
    start: Mapping[str, float],
    box: Bounds,
    step: Any = None,
    running: Running | None = None,
) -> Partials:
    """In the values of `start`: by its `jacobian` as far as that goes, and else by differences."""
    names, x = list(start), np.array(list(start.values()))
    found, numbers, is_scalar = shaped(quantity, objective)
    steps = inputs.step_shares(step, names)
    rest, gradient, is_known = _known_part(quantity, objective, names, len(numbers))

    call = Call(_ROLE, partial(_at_values, rest, objective, start), names, found.read)
    black_box, defined = BlackBox(call, *(running or objective.running)), found.defined
    black_box.remember(x, numbers[defined])
    sizes = np.abs(numbers[defined])
    largest = sizes[~is_known[defined].all(axis=1)].max(initial=0.0)  # of those to difference
    units = np.maximum(sizes, 1e-3 * largest or 1.0)
    box = Bounds(np.minimum(box.lower, x), np.maximum(box.upper, x))
    left = [name for name, known in zip(names, is_known.T, strict=True) if not known.all()]
    lines = [Line(black_box.many, box, x, names.index(name), units) for name in left]
    columns = dict(zip(left, derivatives(lines, [steps.get(name) for name in left]), strict=True))
    noise = np.zeros(gradient.shape)
    for name, each in columns.items():
        unknown = defined & ~is_known[:, place := names.index(name)]
        gradient[unknown, place] = each.slope[unknown[defined]]
        noise[unknown, place] = each.error[unknown[defined]]
    gradient[~defined] = np.nan

    doubts = {name: each.doubt for name, each in columns.items() if each.doubt}
    warnings = step_warning("the function", doubts)
    if not defined.all():
        warnings.append(
            f"{np.sum(~defined)} of {len(defined)} quantities are NaN or infinite at the audited "
            f"values, and have no sensitivities. The first is {label(found.index[~defined][0])}."
        )
    values = pd.Series(numbers, found.index, name="value")
    slopes, errors = (pd.DataFrame(each, found.index, names) for each in (gradient, noise))
    return Partials(values, slopes, is_scalar, warnings, found, errors)


@dataclass(frozen=True)
class _Constant(Quantity):
    result: Any
    label: str = field()

    def at(self, objective: Objective) -> Any:
        return self.result


def _known_part(
    quantity: Quantity, objective: Objective, names: list[str], count: int
) -> tuple[Quantity, Matrix, Mask]:
    """What differences must evaluate, the slopes that need none, and which those are.

    A member that knows all its slopes is not evaluated again, as that can take a search.
    """
    if not isinstance(quantity, Several):
        exact = known_slopes(quantity, objective, names)
        slopes = exact.reindex(index=range(count), columns=names).to_numpy(float, copy=True)
        return quantity, slopes, np.tile(np.isin(names, exact.columns), (count, 1))
    members, parts = [], []
    for name, member in quantity.members:
        result = member.at(objective)
        rest, *part = _known_part(member, objective, names, len(numbers_of(result)[0]))
        members.append((name, _Constant(result, member.label) if part[1].all() else rest))
        parts.append(part)
    return Several(members), np.vstack([p[0] for p in parts]), np.vstack([p[1] for p in parts])


def _at_values(
    quantity: Quantity, objective: Objective, start: Mapping[str, float], values: dict[str, float]
) -> Any:
    return quantity.at(objective.at({n: x for n, x in values.items() if x != start[n]}))


def from_jacobians(
    value: Any, A: Any, B: Any, estimated: list[str], calibrated: list[str]
) -> Partials:
    """A and B are the derivatives in the calibrated and in the estimated parameters."""
    numbers, keys = (None, None) if value is None else inputs.flattened(value, "The value")
    own, of_b = keys, inputs.row_labels(B, "B", estimated)
    keys = named(own) or named(of_b) or own or of_b
    rows, keys = moment_names(keys), named(keys)
    through = inputs.table(B, "B", rows, estimated, "estimated parameters", calibrated)
    direct = inputs.table(A, "A", rows, calibrated, "calibrated parameters", estimated)
    if len(direct) != len(through) or (numbers is not None and len(numbers) != len(direct)):
        count = "" if numbers is None else f" There are {len(numbers)} values."
        raise DsgesensError(
            f"Mismatched shapes: A is {inputs.shape(direct)} and B is {inputs.shape(through)}, "
            f"but both need a row for each quantity.{count}"
        )
    numbers = None if numbers is None else numbers[order(own, rows, "The value")]
    scalar = keys is None and len(direct) == 1
    index = index_of(keys) if keys else pd.Index(["value"] if scalar else range(len(direct)))
    return Partials(
        pd.Series(np.nan if numbers is None else numbers, index, name="value"),
        pd.DataFrame(np.hstack([through, direct]), index, estimated + calibrated),
        scalar,
    )
