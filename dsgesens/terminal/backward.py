"""Backward induction with a user's step. What a period's solution is, only the user knows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dsgesens.errors import DsgesensError

Step = Callable[[Any, int, dict[str, float]], Any]


def early_periods(
    step: Step, solution: Any, period: int, kept: int, parameters: dict[str, float]
) -> dict[int, Any]:
    """The solutions of periods 1 to `kept`, from that of `period`, which is no earlier."""
    solutions = {}
    for t in range(period, 0, -1):
        if t < period:
            following, solution = solution, step(solution, t, parameters)
            if solution is following and isinstance(solution, np.ndarray | list | dict):
                raise DsgesensError(
                    f"In period {t}, step returned the very object that it was given, so all "
                    "periods would share one solution. Return a new one."
                )
        if solution is None:
            raise DsgesensError(f"The solution of period {t} is None. Is a `return` missing?")
        if t <= kept:
            solutions[t] = solution
    return dict(reversed(solutions.items()))
