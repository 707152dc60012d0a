"""What a user's function returns, as a checked vector whose shape and rows never change."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation import inputs
from dsgesens.estimation.black_box import BlackBox, Call
from dsgesens.estimation.labels import keys_of, order
from dsgesens.estimation.objective import Parameters


def first_call(
    title: str, function: Callable[[dict[str, float]], Any], role: str, parameters: Parameters
) -> tuple[Call, Vector, pd.Index | None]:
    """The call that expects the shape which the first result has, that result, and its rows."""
    names, rows = list(parameters.values), []

    def read(result: Any) -> Vector:
        rows.append(row_labels(result))
        return Reader(role)(result)

    found = BlackBox(Call(title, function, names, read))(parameters.x)
    if found.size <= len(parameters.estimated):
        values = "1 value" if found.size == 1 else f"{found.size} values"
        raise DsgesensError(
            f"{role} gave {values}. Standard errors need one for each observation, not their sum, "
            "and more than there are estimates."
        )
    return Call(title, function, names, Reader(role, found.shape, rows[0])), found, rows[0]


@dataclass(frozen=True)
class Reader:
    """Until it knows the shape to expect, it keeps the one that it is given."""

    role: str
    shape: tuple[int, ...] | None = None
    rows: pd.Index | None = None

    def __call__(self, result: Any) -> Vector:
        if np.ma.is_masked(result):
            raise DsgesensError(f"gave masked {self.role}. Leave missing observations out")
        numbers = inputs.floats(result, f"gave {self.role} that")
        if self.shape not in (None, numbers.shape):
            raise DsgesensError(f"gave {self.role} of shape {numbers.shape}, not {self.shape}")
        if not np.abs(numbers).max(initial=0) < 1e100:
            bad = np.argwhere(~(np.abs(np.atleast_1d(numbers)) < 1e100))
            where = ", ".join(map(str, bad[0]))
            raise DsgesensError(
                f"gave {np.atleast_1d(numbers)[tuple(bad[0])]} in {self.role}[{where}], and "
                f"{len(bad)} of {numbers.size} entries are not usable"
            )
        if self.shape is None:
            return numbers
        return np.ravel(numbers[row_order(row_labels(result), self.rows, "gave a result that")])


def row_labels(value: Any) -> pd.Index | None:
    return value.index if isinstance(value, pd.Series | pd.DataFrame) else None


def row_order(given: pd.Index | None, wanted: pd.Index | None, what: str) -> Any:
    if given is None or wanted is None or given.equals(wanted):  # quick, for many observations
        return slice(None)
    return order(keys_of(given), keys_of(wanted), what)
