"""Progress on standard error, shown only once a run has become long."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 2.0


@contextmanager
def progress_line(enabled: bool) -> Iterator[Callable[[str], None]]:
    """A terminal gets one line that is rewritten; a log gets a new one every ten seconds."""
    terminal = sys.stderr.isatty()
    due, width = time.monotonic() + QUIET_SECONDS, 0

    def show(text: str) -> None:
        nonlocal due, width
        if enabled and time.monotonic() >= due:
            due, width = time.monotonic() + (0.2 if terminal else 10), max(width, len(text))
            line = f"\r{text:{width}}" if terminal else f"{text}\n"
            print(line, end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if terminal and width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
