"""Numbers, lists, rankings and sentences that several results share."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from dsgesens.report.results import Values

_MOST_SETS = 5


def number(value: float | None, pattern: str = ".4g", undefined: str = "-") -> str:
    if value is None or math.isnan(value):
        return undefined
    text = format(value, pattern)
    sign = "+" if pattern.startswith("+") else ""
    return text if text.strip("+-0.") else text.replace("-", sign)  # no -0


def listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def some(names: Sequence[str], most: int) -> str:
    """All of them, or the first few and a count of the rest."""
    more = len(names) - most + 1
    return listed([*names[: most - 1], f"{more} more"] if more > 1 else names)


def unidentified_sentence(members: Sequence[str], evidence: str = "observables") -> str:
    if len(members) == 1:
        return f"{members[0]} has no effect on the {evidence}."
    return f"The data cannot tell {listed(members)} apart."


def identification_sentences(
    sets: Sequence[Sequence[str]], evidence: str, mark: Callable[[str], str] = str
) -> list[str]:
    """The smallest few sets in full. The rest, and all that have no effect, take one each."""
    marked = sorted(([mark(name) for name in members] for members in sets), key=len)
    idle = [members[0] for members in marked if len(members) == 1]
    groups = marked[len(idle) :]
    rest = groups[_MOST_SETS - 1 :] if len(groups) > _MOST_SETS else []
    sentences = [unidentified_sentence(members) for members in groups[: len(groups) - len(rest)]]
    if rest:
        among = listed(list(dict.fromkeys(name for members in rest for name in members)))
        sentences.append(f"There are {len(rest)} more such sets, among {among}.")
    if idle:
        sentences.append(f"{listed(idle)} {_has(idle)} no effect on the {evidence}.")
    return sentences


def held_sentence(idle: Sequence[str], evidence: str, zeros: Sequence[str] = ()) -> str:
    """`zeros` are the estimates whose being 0 is the cause."""
    cause = f"while {listed(zeros)} {'are' if zeros[1:] else 'is'} 0" if zeros else "here"
    return (
        f"{listed(idle)} {_has(idle)} no effect on the {evidence} {cause}, so the audit holds "
        f"{'them' if idle[1:] else 'it'} fixed and covers the other estimates."
    )


def _has(names: Sequence[str]) -> str:
    return "have" if names[1:] else "has"


def ranked(values: Values) -> list[str]:
    """Largest first, then the undefined. Ties within rounding keep the user's order."""
    return sorted(values, key=lambda name: 1 if (v := values[name]) is None else -round(abs(v), 6))
