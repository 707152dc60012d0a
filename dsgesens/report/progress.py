"""Progress on standard error, shown only once a run has become long."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

QUIET_SECONDS = 2.0
SILENT_SECONDS = 5.0  # after which work that cannot count its steps shows the time
_LOG_SECONDS = 10.0

_lock = threading.RLock()
_width, _written = 0, -math.inf  # of the terminal's unfinished line; when progress was last shown
_stages: list[str] = []

if sys.platform != "win32":  # a process forked in the middle of a write could never write again
    os.register_at_fork(
        before=lambda: _lock.acquire(),
        after_in_parent=lambda: _lock.release(),
        after_in_child=lambda: globals().update(_lock=threading.RLock()),
    )


def tell(text: str, passing: bool = False) -> None:
    """A terminal rewrites a `passing` line. No work is lost if standard error cannot be written."""
    global _width, _written
    with _lock, suppress(OSError):
        line = f"\r{'':{_width}}\r" if _width else ""
        _width = len(text) if passing and sys.stderr.isatty() else 0
        _written = time.monotonic() if passing else _written
        print(line + text, end="\n" if text and not _width else "", file=sys.stderr, flush=True)


@contextmanager
def progress_line(enabled: bool) -> Iterator[Callable[[str], None]]:
    """A terminal gets one line that is rewritten; a log gets a new one every ten seconds."""
    due = time.monotonic() + QUIET_SECONDS

    def show(text: str) -> None:
        nonlocal due
        if enabled and time.monotonic() >= due:
            due = time.monotonic() + (0.2 if sys.stderr.isatty() else _LOG_SECONDS)
            tell(text, passing=True)

    try:
        yield show
    finally:
        if enabled and _width:
            tell("")


@contextmanager
def waiting(stage: str, enabled: bool = True) -> Iterator[None]:
    """Shows the innermost stage and the time so far, whenever no other progress is shown."""
    if not enabled:
        yield
        return
    done = threading.Event()
    clock = threading.Thread(target=_show_time, args=[done], daemon=True)
    _stages.append(stage)
    if len(_stages) == 1:
        clock.start()
    try:
        yield
    finally:
        done.set()
        if clock.ident is not None:
            clock.join()
            tell("")
        _stages.pop()


def _show_time(done: threading.Event) -> None:
    start, own = time.monotonic(), -math.inf
    while not done.wait(SILENT_SECONDS / 5):
        now = time.monotonic()
        pause = SILENT_SECONDS * (_written != own) if sys.stderr.isatty() else _LOG_SECONDS + 2
        if now - start >= SILENT_SECONDS and now - _written >= pause:
            tell(f"{_stages[-1]}: {now - start:.0f} s so far", passing=True)
            own = _written
