"""Numbers that show only the digits on which two difference steps agree."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

Results = TypeVar("Results", bound=Mapping[str, Any])
TWO_STEPS = "Numbers have only the digits on which two difference steps agree, or else a range."


def _on_both(operation: Callable[..., float]) -> Callable[..., Any]:
    def method(*numbers: float) -> Checked:
        others = (each.other if isinstance(each, Checked) else each for each in numbers)
        return Checked(operation(*map(float, numbers)), operation(*others))

    return method


class Checked(float):
    """With its value at the other step, which is NaN if that has none."""

    other: float

    def __new__(cls, value: float, other: float = math.nan) -> Checked:
        number = super().__new__(cls, value)
        number.other = other
        return number

    __abs__, __add__ = _on_both(operator.abs), _on_both(operator.add)
    __mul__ = __rmul__ = _on_both(operator.mul)
    __truediv__ = _on_both(lambda a, b: a / b if b else math.nan)

    def __format__(self, pattern: str) -> str:
        """With fewer digits than `pattern` asks for if need be; or as a range, rounded outward."""
        value, gap = float(self), abs(float(self) - self.other)
        if not math.isfinite(gap):
            return "?"
        text = format(value, pattern)
        if not gap or not pattern:
            return text
        last, first = math.ceil(math.log10(gap)), _place(value)  # as powers of ten
        digits = int(pattern.partition(".")[2][:-1])
        if last <= (-digits if pattern.endswith("f") else first - digits + 1):
            return text
        sign = "+" if pattern.startswith("+") else ""
        if last <= 0 and (pattern.endswith("f") or -5 < first >= last):
            return format(round(value, -last) + 0.0, f"{sign}.{-last}f")
        if not pattern.endswith("f") and abs(first) > 4 and first >= last:
            return format(value, f"{sign}.{first - last}e")
        low, high = sorted((value, self.other))
        return f"{_outward(low, last, math.floor)} to {_outward(high, last, math.ceil)}"


def _place(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else -400


def _outward(end: float, last: int, rounding: Callable[[float], int]) -> str:
    unit = 10.0 ** max(min(last - 1, _place(end)), last - 3)
    return f"{rounding(end / unit) * unit:.6g}"


def checked(results: Results) -> Results:
    """With `Checked` numbers wherever the results have an `other_step`."""
    others = results.get("other_step") or {}
    found = {**results, **{key: _paired(results[key], others[key]) for key in others}}
    return cast("Results", found)


def _paired(value: Any, other: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _paired(item, (other or {}).get(key)) for key, item in value.items()}
    if isinstance(value, float):
        return Checked(value, math.nan if other is None else other)
    return value
