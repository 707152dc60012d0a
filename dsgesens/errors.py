"""The errors and warnings that a user can cause."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass


def printable(text: str) -> str:
    """A name from a file may hold codes that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def _printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


class DsgesensError(Exception):
    """Base of every error that a user can cause. Its message is meant to be read as it is."""

    def __str__(self) -> str:
        return _printable_lines(super().__str__())


class ModelError(DsgesensError):
    """The model file is wrong, or uses something that is not supported."""


class DataError(DsgesensError):
    """A data, parameter or fit file cannot be used."""


class WriteError(DataError):
    """A file cannot be written."""


class SolutionError(DsgesensError):
    """The model has no steady state, unique stable solution or likelihood at these values."""


class DeterminacyError(SolutionError):
    """The model has no stable solution at these values, or many."""


class IdentificationError(DsgesensError):
    """The data cannot tell the estimated parameters apart, even with the calibration in place."""


class DsgesensWarning(UserWarning):
    """The result stands, but the user should know this before relying on it."""


class Unwritten(DsgesensWarning):
    """A command could not write a file or add a part. It prints its results, and then fails."""


@dataclass(frozen=True)
class Place:
    """A spot in one of the user's files. Lines and columns count from 1."""

    file: str
    line: int
    column: int = 1
    width: int = 0
    line_text: str = ""

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"

    def describe(self, message: str) -> str:
        """The message behind its place, then the line with the spot underlined."""
        heading = f"{self}:{self.column}: {message}"
        if not self.line_text.strip():
            return heading
        text = self.line_text.replace("\t", " ").rstrip()
        indent = len(text) - len(text.lstrip())
        start = max(min(indent, self.column - 1), self.column - 50)
        shown = printable(text[start : start + 76])
        offset = self.column - 1 - start
        marker = "^" * max(1, min(self.width, len(shown) - offset))
        return f"{heading}\n    {shown}\n    {' ' * offset}{marker}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, with a leading space; or nothing."""
    candidates = list(known)
    nearest = [other for other in candidates if other.lower() == name.lower()]
    nearest = nearest or difflib.get_close_matches(name, candidates, n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def way_on(*features: str) -> str:
    """The end of an error about features that would change the estimate, and are not honoured."""
    flags = " ".join(f"--ignore {name}" for name in features)
    them = "them" if len(features) > 1 else "it"
    return (
        f"To estimate without {them}, pass {flags}, or ignore={list(features)} to load_model. "
        "The report will say so."
    )


def going_without(feature: str) -> str:
    """The start of the warning that stays with a fit for which the user has ignored a feature."""
    return f"'{feature}' is ignored, as asked, so this is not the estimate that the file describes."


def warn(*messages: str, category: type[Warning] = DsgesensWarning) -> None:
    """Python shows each warning at the user's own line, however deep in the package it arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("dsgesens."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(_printable_lines(message), category, stacklevel=level)
