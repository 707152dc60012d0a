"""`load_fit`: one entry to every kind of saved fit."""

from __future__ import annotations

import os
from typing import Any

from dsgesens.data.files import read_bytes
from dsgesens.dsge.opening import opened_fit
from dsgesens.errors import DataError
from dsgesens.formats import MOMENT_FIT, parsed_fit
from dsgesens.moments.opening import restore
from dsgesens.solver.evaluator import SteadyStateFunction
from dsgesens.storage import user_path


def load_fit(
    path: str | os.PathLike[str],
    *,
    steady_state: SteadyStateFunction | None = None,
    problem: Any = None,
) -> Any:
    """Open a saved `Fit` or `MomentFit`.

    A file cannot hold a Python function. Pass a model's `steady_state` function again, and a
    moment fit's `problem` for whatever needs new evaluations of the moments.
    """
    stored = parsed_fit(read_bytes(user_path(path)), str(path))
    if stored.get("format") == MOMENT_FIT.name:
        return restore(stored, str(path), problem)
    if problem is not None:
        raise DataError(f"{path} is not a fit of moments, so leave out the problem.")
    return opened_fit(stored, str(path), steady_state)
