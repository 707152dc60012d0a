"""Runs chains side by side, and hands over each draw as it is made, so that a stop loses none."""

from __future__ import annotations

import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any

import cloudpickle

from dsgesens.errors import warn
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.parallel.outcome import Outcome, attempt

Chain = Callable[[int], Iterator[list[Any]]]  # from its number to the draws of each of its steps
Receiver = Callable[[int, list[Any]], None]


def run_chains(chain: Chain, count: int, cores: int, receive: Receiver) -> None:
    """Raises KeyboardInterrupt if a process is killed, as by a signal to the whole group."""
    if cores == 1:
        _in_turn(chain, range(count), receive)
        return
    pipes: list[Connection] = []
    with ExitStack() as cleanup:
        for core in range(cores):
            ours, theirs = multiprocessing.Pipe(duplex=False)
            pipes.append(cleanup.enter_context(ours))
            arguments = _ByValue(chain), range(core, count, cores), theirs, pipes
            process = multiprocessing.Process(target=_work, args=arguments, daemon=True)
            with theirs, _script_hidden():
                process.start()
            cleanup.callback(process.join)
            cleanup.callback(process.kill)
        while pipes:
            for pipe in wait(pipes, timeout=1):  # without a timeout, Windows defers Ctrl-C
                _read(pipe, pipes, receive)


def _read(pipe: Any, pipes: list[Connection], receive: Receiver) -> None:
    try:
        message = pipe.recv()
    except (EOFError, OSError):
        raise KeyboardInterrupt from None
    if isinstance(message, Outcome):
        pipes.remove(pipe)
        for category, text in message.warnings:
            warn(text, category=category)
        message.result()
    else:
        receive(*message)


def _in_turn(chain: Chain, numbers: Sequence[int], receive: Receiver) -> None:
    """A step of each at a time, so that an interrupt leaves them equally long."""
    running = deque((number, chain(number)) for number in numbers)
    while running:
        number, steps = running.popleft()
        if (draws := next(steps, None)) is not None:
            receive(number, draws)
            running.append((number, steps))


def _work(chain: Chain, numbers: Sequence[int], pipe: Connection, others: list[Connection]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent has it too, and ends this process
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for other in others:  # so that this process ends at its next step if the parent is killed
        other.close()
    with one_blas_thread(), suppress(BrokenPipeError, KeyboardInterrupt):
        pipe.send(attempt(lambda _: _in_turn(chain, numbers, lambda *step: pipe.send(step)), None))


@dataclass
class _ByValue:
    """A process that is not forked gets the user's functions through cloudpickle."""

    chain: Chain

    def __call__(self, number: int) -> Iterator[list[Any]]:
        return self.chain(number)

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self.chain),)


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Unless it is forked, a chain's process would first run the user's script again."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script
