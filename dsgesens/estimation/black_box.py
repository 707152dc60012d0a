"""A user's function of the parameters: called once a point, in parallel, with failures named."""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError, SolutionError
from dsgesens.numerics.line import value_at
from dsgesens.parallel import Outcome
from dsgesens.parallel.folder import RunFolder, digest
from dsgesens.parallel.runner import check_workers, run_tasks
from dsgesens.report.progress import progress_line
from dsgesens.storage import user_path

_PACKAGE = Path(__file__).parents[1]


def described(values: Mapping[str, float]) -> str:
    """With every digit, so that the user can repeat the call."""
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


@dataclass(frozen=True)
class Call:
    """What travels to the workers. A failure is returned, as a search may step around it."""

    role: str  # begins a sentence
    function: Callable[[dict[str, float]], Any]
    names: Sequence[str]
    read: Callable[[Any], Vector]  # raises a DsgesensError whose message follows `role`

    def __call__(self, x: Vector) -> Vector | DsgesensError:
        values = dict(zip(self.names, x.tolist(), strict=True))
        try:
            result = self.function(dict(values))
        except Exception as error:
            failure = self._failure(_raised(error), values)
            traceback.clear_frames(error.__traceback__)  # or they keep a simulation's arrays alive
            failure.__cause__ = error
            return failure
        try:
            return self.read(result)
        except DsgesensError as error:
            return self._failure(str(error), values)

    def _failure(self, what: str, values: Mapping[str, float]) -> DsgesensError:
        return DsgesensError(f"{self.role} {what}\n  at {described(values)}")


def _raised(error: Exception) -> str:
    if isinstance(error, DsgesensError):
        return f"failed: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not Path(frame.filename).is_relative_to(_PACKAGE)]
    place = f" ({Path(theirs[0].filename).name}:{theirs[0].lineno})" if theirs else ""
    return f"raised {type(error).__name__}{place}: {error}"


def _key(x: Vector) -> bytes:
    return (x + 0.0).tobytes()  # -0.0 is 0.0


def _raising(call: Call, x: Vector) -> Vector:
    """A folder does not keep a task that fails, so a resumed run tries the point again."""
    if isinstance(result := call(x), DsgesensError):
        raise SolutionError(str(result))
    return result


class BlackBox:
    most_numbers = math.inf  # to remember; those that were asked for longest ago go first

    def __init__(
        self, call: Call, workers: int | None = None, scheduler: Any = None, progress: bool = False
    ) -> None:
        self.call = call
        self.run_with(workers, scheduler, progress)
        self._known: dict[bytes, Vector | DsgesensError] = {}
        self._folder: Path | None = None
        self._fingerprint: Any = None

    def keep_in(self, folder: Any, fingerprint: Any) -> None:
        """Each batch of points gets a run folder inside it, which a repeated run reads."""
        RunFolder(folder, fingerprint, [])  # refuses one from other inputs
        self._folder, self._fingerprint = user_path(folder).absolute(), fingerprint

    def run_with(self, workers: int | None, scheduler: Any, progress: bool) -> None:
        check_workers(workers, scheduler)
        self.workers, self.scheduler, self.progress = workers, scheduler, progress

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets neither the results so far nor workers of its own."""
        return type(self), (self.call, 1)

    def __call__(self, x: Vector) -> Vector:
        return value_at(self.many, x)

    def remember(self, x: Vector, result: Vector) -> None:
        self._known[_key(x)] = result

    def keep_only(self, x: Vector) -> None:
        self._known = {_key(x): self(x)}

    def many(self, points: Iterable[Vector]) -> list[Vector | DsgesensError]:
        keys = [_key(x) for x in points]
        new = [key for key in dict.fromkeys(keys) if key not in self._known]
        self._known.update(zip(new, self._run([np.frombuffer(key) for key in new]), strict=True))
        self._known |= {key: self._known.pop(key) for key in dict.fromkeys(keys)}
        found = [self._known[key] for key in keys]
        size = max((each.size for each in found if isinstance(each, np.ndarray)), default=1)
        while len(self._known) * size > self.most_numbers:
            del self._known[next(iter(self._known))]
        return found

    def _run(self, points: list[Vector]) -> list[Vector | DsgesensError]:
        is_kept = self._folder is not None
        if not points or (self.scheduler is None and len(points) == 1 and not is_kept):
            return [self.call(x) for x in points]
        with progress_line(self.progress) as show:
            outcomes = run_tasks(
                partial(_raising, self.call) if is_kept else self.call,
                points,
                workers=self.workers,
                scheduler=self.scheduler,
                folder=self._folder and self._folder / digest(points),
                fingerprint=self._fingerprint,
                show=show,
            )
        return [
            outcome.value if outcome.failure is None else self._lost(outcome, x)
            for outcome, x in zip(outcomes, points, strict=True)
        ]

    def _lost(self, outcome: Outcome, x: Vector) -> DsgesensError:
        if outcome.kind is SolutionError:  # from `_raising`, so it names the values already
            return DsgesensError(outcome.failure)
        values = dict(zip(self.call.names, x.tolist(), strict=True))
        return self.call._failure(f"gave no result: {outcome.failure}", values)
