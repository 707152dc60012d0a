"""One task: how it is run, wherever that is, and what became of it."""

from __future__ import annotations

import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from dsgesens import errors
from dsgesens.errors import DsgesensError, DsgesensWarning

Function = Callable[[Any], Any]
Task = tuple[int, Any]  # its place among the arguments, and its argument

_thread = threading.local()


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    failure: str | None = None  # the message of what the task raised
    warnings: tuple[tuple[type[Warning], str], ...] = ()
    kind: type[DsgesensError] = DsgesensError  # of the failure
    trace: str = field(default="", compare=False, repr=False)  # of an error that is not ours

    def result(self) -> Any:
        """The value, for callers that cannot go on without it."""
        if self.failure is None:
            return self.value
        error = self.kind(self.failure)
        if self.trace:
            error.add_note(self.trace)
        raise error


Finished = list[tuple[int, Outcome]]
Deliver = Callable[[Finished], None]


def inside_task() -> bool:
    return getattr(_thread, "inside", False)


@contextmanager
def recording_warnings() -> Iterator[dict[tuple[type[Warning], str], None]]:
    """Gathers each distinct warning, under a category that exists on every machine."""
    raised: dict[tuple[type[Warning], str], None] = {}

    def record(message: Warning | str, category: type[Warning], *_: object) -> None:
        bases = category.__mro__
        known = next(c for c in bases if c is DsgesensWarning or c.__module__ == "builtins")
        raised[known, str(message)] = None

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = record  # type: ignore[assignment]
        yield raised


def attempt(function: Function, argument: Any) -> Outcome:
    outer, _thread.inside = inside_task(), True
    with recording_warnings() as raised:
        try:
            return Outcome(function(argument), None, tuple(raised))
        except DsgesensError as error:
            kind = next(c for c in type(error).__mro__ if c.__module__ == errors.__name__)
            return Outcome(None, str(error), tuple(raised), kind)
        except (Exception, SystemExit) as error:
            failure = f"{type(error).__name__}: {error}"
            return Outcome(None, failure, tuple(raised), trace=traceback.format_exc())
        finally:
            _thread.inside = outer
