"""Matches users' inputs by their labels. Position counts only where one of two has none."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from dsgesens.arguments import check_known
from dsgesens.arrays import ROW_NUMBERS
from dsgesens.errors import DsgesensError, suggestion


class Unnamed(list[Any]):
    """Labels that need not name anything: 0, 1, 2, ..., or any that repeat.

    They count beside labels that have some of them, or all if a program made them `by_default`.
    """

    def __init__(self, keys: Iterable[Any], by_default: bool) -> None:
        super().__init__(keys)
        self.by_default = by_default


class Unlabelled:
    """Stands for the names of an input that has none, though others are to be in its order.

    Nothing says which of two labelled inputs it follows, so they must agree with each other.
    """

    def __init__(self, own: Unnamed | None) -> None:
        self.own = own
        self._seen: dict[str, list[Any]] = {}  # by source, the labels that it first gave

    def order(self, given: list[Any], what: str) -> Any:
        if self.own is not None and not by_position(given, self.own):
            return _places(given, self.own, what)
        if what not in self._seen:
            for other, earlier in self._seen.items():
                _check_agreement(given, what, earlier, other)
        # A function's labels may follow its parameters, as the edges of quintiles do.
        elif set(given) == set(self._seen[what]):
            _check_agreement(given, what, self._seen[what], "an earlier one")
        self._seen.setdefault(what, given)
        return slice(None)


MomentNames = Sequence[str] | Unlabelled


def label(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def keys_of(index: pd.Index) -> list[Any]:
    keys = list(index)
    numbered = index.name is None and keys == list(range(len(keys)))
    if numbered or index.name == ROW_NUMBERS:
        return Unnamed(keys, isinstance(index, pd.RangeIndex))
    return keys if index.is_unique else Unnamed(keys, False)


def named(keys: list[Any] | None) -> list[Any] | None:
    return None if isinstance(keys, Unnamed) else keys


def is_default(keys: Iterable[Any]) -> bool:
    return isinstance(keys, Unnamed) and keys.by_default


def moment_names(keys: Iterable[Any] | None) -> MomentNames:
    if keys is None or isinstance(keys, Unnamed):
        return Unlabelled(keys)
    names = [label(key) for key in keys]
    check_known(names, set(names), "a moment")
    return names


def index_of(keys: list[Any]) -> pd.Index:
    """Tuples of one length are its levels."""
    lengths = {len(key) if isinstance(key, tuple) else 0 for key in keys}
    return pd.Index(keys if len(lengths) == 1 else [label(key) for key in keys])


def order(given: list[Any] | None, wanted: Sequence[Any] | Unlabelled, what: str) -> Any:
    """An index that puts the given labels in the wanted order. `what` begins a sentence."""
    if given is None:
        return slice(None)
    if isinstance(wanted, Unlabelled):
        return wanted.order(given, what)
    same = [label(key) for key in given] == wanted
    return slice(None) if same or by_position(given, wanted) else _places(given, wanted, what)


def _texts(keys: Iterable[Any]) -> list[str]:
    """1, 1.0, "1" and True are one label."""
    texts = (label(key).removesuffix(".0") for key in keys)
    return [{"False": "0", "True": "1"}.get(text, text) for text in texts]


def by_position(given: Sequence[Any], wanted: Sequence[Any]) -> bool:
    """Whether the two have nothing to say about each other's order."""
    texts = _texts(given)
    ours, theirs = set(texts), set(_texts(wanted))
    if is_default(given) or is_default(wanted):
        return ours != theirs
    # As in the V1, V2, ... that R, Julia and MATLAB write.
    numbered = texts == [f"{texts[0][:-1]}{k + 1}" for k in range(len(texts))]
    unnamed = numbered or isinstance(given, Unnamed) or isinstance(wanted, Unnamed)
    return unnamed and ours.isdisjoint(theirs)


def _places(given: Sequence[Any], wanted: Sequence[Any], what: str) -> Any:
    texts, names = _texts(given), _texts(wanted)
    if texts == names:
        return slice(None)
    places = {text: k for k, text in enumerate(texts)}
    for name, key in zip(names, wanted, strict=True):
        if name not in places:
            hint = suggestion(name, places.keys() - set(names))
            raise DsgesensError(f"{what} has no '{label(key)}'.{hint}")
    if len(places) < len(texts) or len(set(names)) < len(names):
        raise DsgesensError(
            f"{what} has the labels {_shown(given)} where {_shown(wanted)} are wanted. Some "
            "repeat, so they cannot be matched: make them distinct."
        )
    return [places[name] for name in names]


def _check_agreement(given: list[Any], what: str, earlier: list[Any], other: str) -> None:
    if len(given) != len(earlier) or _texts(given) == _texts(earlier):
        return  # a wrong length has its own message
    if not (by_position(given, earlier) or by_position(earlier, given)):
        # What is said of a function's result begins in lower case, and lacks its subject.
        other = "a function's result" if other.startswith(("gave", "its")) else other
        raise DsgesensError(
            f"{what} has the labels {_shown(given)}, but {other.replace('The ', 'the ')} has "
            f"{_shown(earlier)}. An input without labels could follow either order: label them "
            "all alike, the target or first matrix too."
        )


def _shown(keys: Sequence[Any]) -> str:
    first = ", ".join(repr(label(key)) for key in keys[:5])
    return f"{first}, ..." if len(keys) > 5 else first
