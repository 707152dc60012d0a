"""The TeX names and descriptions that go with a user's plain names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

from dsgesens.report.tex import Symbol, symbol

# In a report's sentences, one character of Unicode's private plane stands for each name. So a
# parameter called `a` is never confused with the word, and each format sets names in its own way.
_FIRST_MARK = 0xF0000


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


class Names:
    """A TeX name is dropped if it is malformed, or if two of `names` share it."""

    def __init__(
        self,
        names: Iterable[str] = (),
        tex: Mapping[str, str] | None = None,
        long: Mapping[str, str] | None = None,
    ) -> None:
        self._marks = {name: chr(_FIRST_MARK + i) for i, name in enumerate(dict.fromkeys(names))}
        self.by_mark = {mark: name for name, mark in self._marks.items()}
        parsed = {name: symbol((tex or {}).get(name, "")) for name in self._marks}
        uses = Counter(parsed.values())
        self.symbols: dict[str, Symbol] = {n: s for n, s in parsed.items() if s and uses[s] == 1}
        self.long = {n: text for n, text in (long or {}).items() if n in parsed and text != n}

    def mark(self, name: str) -> str:
        return self._marks.get(name, name)

    def length(self, name: str) -> int:
        """In characters, as it is shown."""
        return len(self.symbols[name].shown if name in self.symbols else name)

    def plain(self, text: str) -> str:
        return printable("".join(self.by_mark.get(c, c) for c in text))
