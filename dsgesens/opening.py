"""`load_fit`: one entry to every kind of saved fit."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from dsgesens.data.files import read_bytes
from dsgesens.errors import DataError
from dsgesens.fit import opened_fit, parsed
from dsgesens.moments import saving
from dsgesens.moments.opening import restore
from dsgesens.solver.evaluator import SteadyStateFunction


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
    stored = parsed(read_bytes(Path(path).expanduser()), str(path))
    if stored.get("format") == saving.FORMAT:
        return restore(stored, str(path), problem)
    if problem is not None:
        raise DataError(f"{path} is not a fit of moments, so leave out the problem.")
    return opened_fit(stored, str(path), steady_state)
