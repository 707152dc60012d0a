"""Checks of what users pass: choices, counts, numbers and names.

The first argument of each says what is checked, in words that can begin the error's sentence.
"""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from inspect import Parameter
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from dsgesens.errors import DsgesensError, suggestion

_Function = TypeVar("_Function", bound=Callable[..., Any])


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    allowed = list(choices)
    if value not in allowed:
        listed = ", ".join(f"'{choice}'" for choice in allowed)
        raise DsgesensError(f"{what} must be one of {listed}, not {value!r}.")


def check_flag(what: str, value: object) -> bool:
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise DsgesensError(f"{what} must be True or False, not {value!r}.")
    return bool(value)


def check_count(what: str, value: object, least: int, most: int = 1_000_000) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise DsgesensError(f"{what} must be a whole number from {least} to {most:,}, not {value!r}.")


def check_seed(seed: object) -> int:
    return check_count("seed", seed, 0, 2**63)


def finite_number(what: str, value: Any) -> float:
    try:
        is_real = np.ndim(value) == 0 and np.isrealobj(value)
        number = float(value) if is_real and not isinstance(value, str | bool) else math.nan
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise DsgesensError(f"{what} must be a finite number, not {value!r}.")
    return number


def positive_number(what: str, value: Any, below: float = math.inf) -> float:
    if not 0 < finite_number(what, value) < below:
        limit = f" below {below:g}" if below < math.inf else ""
        raise DsgesensError(f"{what} must be a positive number{limit}, not {value!r}.")
    return float(value)


def name_list(what: str, given: Any) -> list[str]:
    """One name, several, or the names in a mapping or a Series of numbers."""
    if hasattr(given, "keys") and getattr(given, "dtype", np.dtype(object)).kind in "fiu":
        given = given.keys()
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, str):
            raise DsgesensError(f"{what} must be a list of names, and {name!r} is no name.")
    return names


def distinct_names(what: str, given: Any) -> list[str]:
    return list(dict.fromkeys(name_list(what, given)))


def by_name(what: str, given: Any, example: str) -> dict[str, Any]:
    """From a mapping or a Series."""
    if not hasattr(given, "items"):
        raise DsgesensError(
            f"{what} must map names to values, as in {example}, which a "
            f"{type(given).__name__} does not."
        )
    found = dict(given.items())
    for name in found:
        if not isinstance(name, str):
            raise DsgesensError(f"{what} must have strings as names, not {name!r}.")
    check_known(given.keys(), found, "a name")
    return found


def named_values(what: str, given: Any) -> dict[str, float]:
    values = by_name(what, given, "{'beta': 0.99}")
    return {name: finite_number(f"The value of {name}", value) for name, value in values.items()}


def check_known(names: Iterable[Any], known: Collection[str], role: str) -> None:
    """Each of `names` is known, and listed once. `role` completes "'name' is not ..."."""
    seen = set()
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise DsgesensError(f"'{name}' is not {role}.{suggestion(str(name), known)}")
        if name in seen:
            raise DsgesensError(f"{name} is listed twice.")
        seen.add(name)


class UnknownKeyword(DsgesensError, TypeError):
    """Python's own error for this is a TypeError."""


# What `help` says of these arguments, unless a function's own docstring explains them.
_USUAL = {
    "ax": "The axes to draw on; by default new ones, of a size to suit the plot.",
    "top": "How many estimates to show. The largest come first.",
    "steady_state": "The model's Python function, if it has one: draws cannot hold it.",
    "workers, scheduler, progress": "As for `estimate`.",
    "folder": "Where to keep each finished task, so that a stopped run resumes.",
}


def public(options: Any = None) -> Callable[[_Function], _Function]:
    """Gives a mistyped keyword a suggestion, and completes the docstring.

    `options` is the TypedDict that the function takes as `**options`. `help` then shows its keys in
    the signature, and the entries of its docstring after the function's own.
    """

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        shown = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        for name, kind in getattr(options, "__annotations__", {}).items():
            written = getattr(kind, "__forward_arg__", kind)
            shown.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=written))
        known = [each.name for each in shown if each.name != "self"]
        title = function.__qualname__.removesuffix(".__init__")

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            if unknown := [name for name in keywords if name not in known]:
                refuse_options(title, unknown, known)
            return function(*arguments, **keywords)

        vars(checked)["__signature__"] = signature.replace(parameters=shown)
        if function.__doc__:
            checked.__doc__ = _completed(function.__doc__, signature.parameters, options)
        return checked

    return decorate


def _completed(docstring: str, names: Collection[str], options: Any) -> str:
    """With the usual arguments' and the options' entries. A plot also says what it returns."""
    head, *rest = re.split(r"(?=\n\n(?:Returns|Examples)\n-)", inspect.cleandoc(docstring))
    left = set(names) - {n for line in re.findall(r"(.+)\n ", head) for n in line.split(", ")}
    entries = [f"{key}\n    {text}" for key, text in _USUAL.items() if left >= {*key.split(", ")}]
    if options is not None:
        entries.append(inspect.cleandoc(options.__doc__).partition("\n\n")[2])
    if entries and "\nParameters\n" not in head:
        head += "\n\nParameters\n----------"
    returns = "\n\nReturns\n-------\nThe axes." if "ax" in names else ""
    return "\n".join([head, *entries]) + returns + "".join(rest)


def refuse_options(what: str, unknown: Iterable[str], known: Collection[str] = ()) -> None:
    """Any keyword that is left over is an error."""
    for name in unknown:
        hint = suggestion(name, known) or (f" It takes {', '.join(known)}." if known else "")
        raise UnknownKeyword(f"'{name}' is no option for {what}.{hint}")
