"""The function that all tasks share, packed for other processes."""

from __future__ import annotations

import os
import secrets
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

from dsgesens.errors import DsgesensError
from dsgesens.tasks.outcome import Function


class CannotTravel(DsgesensError):
    """The function works only in this process."""


@dataclass(frozen=True)
class Parcel:
    token: str  # by which a worker knows that it has unpacked this already
    content: bytes


def pack(function: Function) -> Parcel:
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
        return Parcel(secrets.token_hex(8), pickled(content))
    # A module that holds something like a C library must be imported after all.
    return Parcel(secrets.token_hex(8), pickled(content))


def pickled(value: object) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise CannotTravel(
            f"The tasks cannot be sent to workers: {error}. Let your functions open any file, "
            "lock or connection themselves, or pass workers=1."
        ) from error


def _is_users(name: str, module: object) -> bool:
    file = vars(module).get("__file__") if type(module) is ModuleType else None
    if not isinstance(file, str) or not file.endswith(".py") or vars(module)["__name__"] != name:
        return False
    if name.partition(".")[0] in ("dsgesens", "__main__") or "-packages" in file:
        return False
    return not Path(file).is_relative_to(Path(os.__file__).parent)
