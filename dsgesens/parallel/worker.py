"""The function that all tasks share, packed for other processes, and run there.

Only built-in types go in and out, so any release can name itself.
"""

from __future__ import annotations

import io
import os
import pickle
import secrets
import sys
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the threads are limited)

from dsgesens.errors import DsgesensError
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.parallel.outcome import Function, attempt
from dsgesens.storage import __version__


class CannotTravel(DsgesensError):
    """The function works only in this process."""


@dataclass(frozen=True)
class Payload:
    token: str  # by which a worker knows that it has unpacked this already
    content: bytes


def pack(function: Function) -> Payload:
    """The user's own modules travel as they are now.

    A worker that imported them would miss later edits, and any globals set since.
    """
    import cloudpickle

    content = (function, np.geterr())
    registered = cloudpickle.list_registry_pickle_by_value()
    with suppress(CannotTravel), ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name not in registered and _is_users(name, module):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return Payload(secrets.token_hex(8), pickled(content))
    # A module that holds something like a C library must be imported after all.
    return Payload(secrets.token_hex(8), pickled(content))


def pickled(value: object) -> bytes:
    try:
        _pickler()(file := io.BytesIO()).dump(value)
        return file.getvalue()
    except Exception as error:
        raise CannotTravel(
            f"The tasks cannot be sent to workers: {error}. Let your functions open any file, "
            "lock or connection themselves, or pass workers=1."
        ) from error


@cache
def _pickler() -> Any:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            """A user's cached function travels with an empty cache. By name it would not arrive."""
            if type(value) is type(_pickler):
                by_value = cloudpickle.list_registry_pickle_by_value()
                if value.__module__ in ("__main__", *by_value) or "<" in value.__qualname__:
                    return _cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    return Pickler


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _is_users(name: str, module: object) -> bool:
    file = vars(module).get("__file__") if type(module) is ModuleType else None
    if not isinstance(file, str) or not file.endswith(".py") or vars(module)["__name__"] != name:
        return False
    if name.partition(".")[0] in ("dsgesens", "__main__") or "-packages" in file:
        return False
    return not Path(file).is_relative_to(Path(os.__file__).parent)


Reply = dict[str, Any]  # `versions`, and then `refusal`, or `finished` and `seconds`
MUST_MATCH = ("dsgesens", "Python")
_PAYLOADS_KEPT = 4

_unpacked: dict[str, Any] = {}
# Warning filters and BLAS limits belong to the whole process, and so does the shared function.
_one_at_a_time = threading.Lock()


@cache
def versions() -> dict[str, str]:
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"dsgesens": __version__, "Python": python, **libraries}


def run_batch(expected: dict[str, str], token: str, source: bytes | str, batch: bytes) -> Reply:
    """`source` is the payload's content, or a file with it."""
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
        for old in list(_unpacked)[:-_PAYLOADS_KEPT]:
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
