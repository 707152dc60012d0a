"""The tasks that are still to do, handed to workers in batches."""

from __future__ import annotations

import pickle
from collections import deque
from collections.abc import Callable, Iterable

from dsgesens.errors import DsgesensError, warn
from dsgesens.parallel.outcome import Deliver, Outcome, Task
from dsgesens.parallel.worker import MUST_MATCH, CannotTravel, Reply, pickled, versions

# Long enough to hide the cost of sending a batch, and short enough to lose little with one.
BATCH_SECONDS = 0.25
_MOST_BATCHES_A_SECOND = 40  # from all workers: each costs this process a message and a file
_LARGEST_BATCH = 1000
_MOST_LOST_IN_A_ROW = 3
_LOST = "Its worker died, also when it ran alone. It may need more memory than a worker has."


class Backlog:
    def __init__(self, tasks: Iterable[Task], deliver: Deliver) -> None:
        self.waiting = deque(tasks)
        self.sent: dict[int, Task] = {}  # and not yet answered
        self.timed = 0
        self._deliver, self._seconds = deliver, 0.0
        self._versions = [versions()]

    def take(self, workers: int) -> bytes:
        """The next batch, packed. They shrink towards the end, so that workers finish together."""
        seconds = max(BATCH_SECONDS, workers / _MOST_BATCHES_A_SECOND)
        fitting = int(seconds * self.timed / max(self._seconds, 1e-9))
        size = min(fitting, 4 * self.timed, len(self.waiting) // (2 * workers), _LARGEST_BATCH)
        batch = [self.waiting.popleft() for _ in range(max(size, 1))]
        self.sent.update((task[0], task) for task in batch)
        return pickled(batch)

    def receive(self, reply: Reply) -> None:
        self._check_versions(reply["versions"])
        if "refusal" in reply:
            raise CannotTravel(
                f"A worker could not load the tasks: {reply['refusal']}. Workers need every "
                "library that your functions use."
            )
        finished = pickle.loads(reply["finished"])
        self.timed += len(finished)
        self._seconds += reply["seconds"]
        for index, _ in finished:
            del self.sent[index]
        self._deliver(finished)

    def _check_versions(self, theirs: dict[str, str]) -> None:
        if theirs in self._versions:
            return
        self._versions.append(theirs)
        for name, ours in versions().items():
            if theirs.get(name) != ours:
                fact = f"A worker has {name} {theirs.get(name)}, and this process has {ours}."
                if name in MUST_MATCH:
                    raise DsgesensError(f"{fact} Install the same version on every machine.")
                warn(f"{fact} The last digits of a result may depend on where it ran.")


def run_on(work_through: Callable[[Backlog], None], tasks: list[Task], deliver: Deliver) -> None:
    """The tasks of a lost worker run again one by one, so only a task that kills it fails.

    `work_through` may return early if a worker dies. The tasks that died with it stay in `sent`.
    """
    backlog, lost_in_a_row = Backlog(tasks, deliver), 0
    while backlog.waiting:
        work_through(backlog)
        suspects, backlog.sent = list(backlog.sent.values()), {}
        if suspects:
            warn("A worker died, and its tasks were run again.")
        for task in suspects:
            alone = Backlog([task], deliver)
            work_through(alone)
            lost_in_a_row = lost_in_a_row + 1 if alone.sent else 0
            if lost_in_a_row == _MOST_LOST_IN_A_ROW:
                raise DsgesensError(
                    f"Workers died in {lost_in_a_row} tasks in a row, so the run stopped. They "
                    "may be short of memory: try fewer workers."
                )
            if alone.sent:
                deliver([(task[0], Outcome(failure=_LOST))])
