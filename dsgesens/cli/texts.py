"""The small languages of flags: lists of names, and NAME=VALUE."""

from collections.abc import Callable
from typing import Any

from dsgesens.errors import DsgesensError


def split_names(text: str | None) -> list[str] | None:
    return None if text is None else text.replace(",", " ").split()


def assignments(
    texts: list[str] | None, flag: str, example: str, read: Callable[[str], Any] = float
) -> dict[str, Any] | None:
    """None if there are none. `read` raises ValueError for a value that it cannot use."""
    found: dict[str, Any] = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in found:
            raise DsgesensError(f"{flag} names {name} twice.")
        try:
            if not name:
                raise ValueError
            found[name] = read(value)
        except ValueError:
            raise DsgesensError(f"Write {flag} as in {example}, not as '{text}'.") from None
    return found or None


def shifts(texts: list[str] | None) -> dict[str, Any] | None:
    """A comma or a sign makes a value a list of the very shifts to try."""

    def read(text: str) -> float | list[float]:
        if "," in text or text.startswith(("+", "-")):
            return [float(part) for part in text.split(",") if part.strip()]
        return float(text)

    return assignments(texts, "--shift", "delta=0.01 or delta=-0.01,0.02", read)


def intervals(texts: list[str] | None, flag: str) -> dict[str, Any] | None:
    def read(text: str) -> tuple[float, float]:
        low, high = text.split(":")
        return float(low), float(high)

    return assignments(texts, flag, "delta=0.02:0.03", read)
