"""The formats that users store, each with its version. docs/formats.md describes them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dsgesens import __version__
from dsgesens.errors import DataError


@dataclass(frozen=True)
class Format:
    name: str
    version: int

    def header(self) -> dict[str, Any]:
        return {"format": self.name, "version": self.version, "written_by": __version__}

    def check_version(self, source: str, found: object) -> None:
        if found != self.version:
            raise DataError(
                f"{source} has format version {found}, and this dsgesens reads version "
                f"{self.version}. Upgrade dsgesens."
            )


FIT = Format("dsgesens fit", 1)
MOMENT_FIT = Format("dsgesens moment fit", 1)
POSTERIOR = Format("dsgesens posterior", 1)
RUN = Format("dsgesens run", 1)
REPORT = Format("dsgesens report", 1)
SOLUTION = Format("dsgesens solution", 1)
CHECK = Format("dsgesens check", 1)


def parsed_fit(text: str | bytes, source: str) -> dict[str, Any]:
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{source} is not a saved fit: it is not JSON ({error}).") from None
    return stored if isinstance(stored, dict) else {}


@contextmanager
def naming_damage(source: str, *further: type[Exception]) -> Iterator[None]:
    """Around the reading of stored values, which may be missing or of any type."""
    kinds: tuple[type[Exception], ...] = (TypeError, ValueError, AttributeError, *further)
    try:
        yield
    except KeyError as error:
        raise DataError(f"{source} is damaged: it has no entry {error}.") from None
    except kinds as error:
        raise DataError(f"{source} is damaged: {str(error).rstrip('.')}.") from None
