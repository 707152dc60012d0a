"""Ctrl-C and SIGTERM, which schedulers send, as a request to stop and to keep what is done."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


class Interruption:
    """The first signal raises KeyboardInterrupt, unless there are results to put in safety.

    Later ones do nothing: `timeout` and many launchers deliver each signal twice.
    """

    def __init__(self) -> None:
        self.happened = False
        self.is_keeping = False

    def __call__(self, *_: object) -> None:
        is_first, self.happened = not self.happened, True
        if is_first and not self.is_keeping:
            raise KeyboardInterrupt

    def check(self) -> None:
        """Raises again, as an exception in a finaliser or a callback is lost."""
        if self.happened:
            raise KeyboardInterrupt

    @contextmanager
    def ending_early(self) -> Iterator[None]:
        """An interrupt ends this block alone, and none breaks into what follows it."""
        try:
            yield
            self.is_keeping = True
        except KeyboardInterrupt:
            self.happened = True
        except Exception:
            if not self.happened:  # within a library's call, an interrupt can become any error
                raise


@contextmanager
def interruptible() -> Iterator[Interruption]:
    """Nested blocks share one. Only the main thread can have handlers, so others are left alone."""
    interruption = Interruption()
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                previous = signal.getsignal(number)
                if isinstance(previous, Interruption):
                    interruption = previous
                elif previous not in (signal.SIG_IGN, None):  # None cannot be restored
                    restore.callback(signal.signal, number, previous)
                    signal.signal(number, interruption)
        try:
            yield interruption
        except SystemError:  # what Numba makes of an interrupt while it returns an array
            interruption.check()
            raise
