"""What runs on a worker. Only built-in types go in and out, so any release can name itself."""

from __future__ import annotations

import os
import pickle
import sys
import threading
import time
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the threads are limited)

from dsgesens import __version__
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.tasks.outcome import attempt
from dsgesens.tasks.parcel import pickled

Reply = dict[str, Any]  # `versions`, and then `refusal`, or `finished` and `seconds`
MUST_MATCH = ("dsgesens", "Python")
_PARCELS_KEPT = 4

_unpacked: dict[str, Any] = {}
# Warning filters and BLAS limits belong to the whole process, and so does the shared function.
_one_at_a_time = threading.Lock()


@cache
def versions() -> dict[str, str]:
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"dsgesens": __version__, "Python": python, **libraries}


def run_batch(expected: dict[str, str], token: str, source: bytes | str, batch: bytes) -> Reply:
    """`source` is the parcel's content, or a file with it."""
    reply: Reply = {"versions": versions()}
    if any(expected[name] != versions()[name] for name in MUST_MATCH):
        return reply
    with _one_at_a_time:
        try:
            tasks = pickle.loads(batch)
            if token not in _unpacked:
                content = source if isinstance(source, bytes) else Path(source).read_bytes()
                _unpacked[token] = pickle.loads(content)
        except Exception as error:
            return reply | {"refusal": f"{type(error).__name__}: {error}"}
        for old in list(_unpacked)[:-_PARCELS_KEPT]:
            del _unpacked[old]
        function, float_errors = _unpacked[token]
        with one_blas_thread(), np.errstate(**float_errors):
            start = time.perf_counter()
            finished = [(index, attempt(function, argument)) for index, argument in tasks]
    return reply | {"seconds": time.perf_counter() - start, "finished": pickled(finished)}


def run_batch_from(folder: str, import_path: list[str], *arguments: Any) -> Reply:
    """For this machine's workers, which may have started when the caller was somewhere else."""
    os.chdir(folder)
    sys.path[:] = import_path
    return run_batch(*arguments)
