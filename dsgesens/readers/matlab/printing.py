"""Numbers as text, and back. A traced number stays a term on the way: see `values.Printed`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.matlab import elements
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.values import Misfit, Numeral, Printed, Value

_FIELD = re.compile(r"%([-+ 0#]*)(\d{0,3})(?:\.(\d{1,3}))?l?([diufeEgGsc])|%%|\\.|[^%\\]+|(?s:.)")
_ESCAPES = {"%%": "%", "\\n": "\n", "\\t": "\t", "\\r": "\r", "\\\\": "\\"}
_SMOOTH = 5  # significant digits, from which rounding is no step in a parameter's effect
_EXACT = 15  # and from which it is no more than that of any arithmetic
_MASKS = 0xF0000  # private characters, which stand for numerals
Parts = list[str | Numeral]


def _printed(parts: Iterable[str | Numeral]) -> Value:
    result = Printed([part for part in parts if part])
    v.check_size(len(str(result)))
    return result if any(type(part) is Numeral for part in result.parts) else v.text(str(result))


def _parts(text: Value) -> Parts:
    return text.parts if type(text) is Printed else [v.string(text)]


def _formatted(term: Term, flags: str, width: str, precision: str | None, kind: str) -> Parts:
    v.known(term.gap)
    term = elements.definite(term) if math.isnan(term.value) else term
    if term.op == "complex":
        raise Misfit("complex numbers are not printed")
    x, places = term.value, int(precision or 6)
    if kind in "sc" and x.is_integer():
        return _padded([chr(int(v.decided(term)))], flags, width)
    if not math.isfinite(x):
        words = "NaN" if math.isnan(x) else "-Inf" if x < 0 else "Inf"
    else:
        kind = kind if kind in "feEgG" or x.is_integer() else "e"
        zeros = width if "0" in flags else ""
        words = f"%{flags}{zeros}{'.' + precision if precision else ''}{kind}" % x
    leading = math.floor(math.log10(abs(x))) if x and math.isfinite(x) else 0
    digits = places + {"g": 0, "f": 1 + leading}.get(kind.lower(), 1)
    return _padded([words if term.op == "number" else Numeral(words, term, digits)], flags, width)


def _padded(parts: Parts, flags: str, width: str) -> Parts:
    spaces = " " * (int(width or 0) - len(str(Printed(parts))))
    return [*parts, spaces] if "-" in flags else [spaces, *parts]


def sprintf(form: Value, *values: Value) -> Value:
    masks: list[Numeral] = []
    fields = list(_FIELD.finditer(_masked(form, masks)))
    if any(not field[4] and field[0][0] in "%\\" and field[0] not in _ESCAPES for field in fields):
        raise Misfit("this format is not supported")
    waiting: list[Value] = []  # terms, and text
    for value in values:
        is_text = type(value) is Printed or v.is_text(value) or not v.numeric(value).size
        v.check_size(1 if type(value) is Printed else value.size, len(fields), traced=not is_text)
        waiting += [value] if is_text else map(v.as_term, v.members(v.numeric(value)))
    waiting.reverse()
    parts: Parts = []
    while True:
        for field in fields:
            flags, width, precision, kind = field.groups()
            if not kind:
                parts += _unmasked(_ESCAPES.get(field[0], field[0]), masks)
                continue
            if not waiting and values:
                return _printed(parts)
            item = waiting.pop() if waiting else v.EMPTY
            if kind != "s" and not isinstance(item, Term) and v.string(item):
                v.check_size(len(waiting) + len(v.string(item)), traced=True)
                *rest, item = (terms.number(ord(letter)) for letter in reversed(v.string(item)))
                waiting += rest
            if isinstance(item, Term):
                parts += _formatted(item, flags, width, precision, kind)
            else:
                shown: Parts = [v.string(item)[: int(precision)]] if precision else _parts(item)
                parts += _padded(shown, flags, width)
        if not (waiting and any(field[4] for field in fields)):
            return _printed(parts)


def num2str(value: Value, form: Value = None) -> Value:
    if type(value) is Printed or v.is_text(value) or not v.numeric(value).size:
        return value if type(value) is Printed or value.size else v.text("")
    if len(value) > 1:
        raise Misfit("only a row of numbers is turned into text")
    if form is not None and (type(form) is Printed or v.is_text(form)):
        return masking_numerals(lambda line: v.text(v.string(line).strip()), sprintf(form, value))
    v.check_size(value.size, traced=True)
    members = list(map(v.as_term, v.members(v.numeric(value))))
    sizes = [abs(term.value) for term in members if math.isfinite(term.value)]
    leading = math.floor(math.log10(max([*sizes, 1])))
    digits = min(leading + 5, 16) if form is None else min(v.count(form), 99)
    is_whole = form is None and all(size.is_integer() for size in sizes)
    width = max(leading + 3, 5 if len(sizes) < len(members) else 0) if is_whole else digits + 7
    first, *others = members
    parts = _formatted(first, "", "", str(digits), "g")
    for term in others:
        parts += _formatted(term, "", str(width), str(digits), "g")
    return _printed(parts)


def mat2str(value: Value, digits: Value = None) -> Value:
    if v.is_text(value) or not v.numeric(value).size:
        raise TypeError
    v.check_size(value.size, traced=True)
    precision = str(15 if digits is None else min(v.count(digits), 99))
    parts: Parts = []
    for line in v.truths(value) if v.is_logical(value) else v.numeric(value):
        for column, member in enumerate(line.tolist()):
            parts.append(" " if column else ";")
            if type(member) is bool:
                parts.append(str(member).lower())
            else:
                parts += _formatted(v.as_term(member), "", "", precision, "g")
    return _printed(parts[1:] if value.size == 1 else ["[", *parts[1:], "]"])


def _masked(text: Value, masks: list[Numeral]) -> str:
    pieces = []
    for part in _parts(text):
        if isinstance(part, Numeral):
            masks.append(part)
        pieces.append(part if isinstance(part, str) else chr(_MASKS + len(masks) - 1))
    return "".join(pieces)


def _unmasked(line: str, masks: list[Numeral]) -> Parts:
    if not masks:
        return [line]
    pieces = re.split(f"([{chr(_MASKS)}-{chr(_MASKS + len(masks) - 1)}])", line)
    return [masks[ord(piece) - _MASKS] if i % 2 else piece for i, piece in enumerate(pieces)]


def masking_numerals(function: Callable[..., Value], *texts: Value) -> Value:
    """A function from lines to a line, which does not look into the numbers that are in them."""
    if not any(type(text) is Printed for text in texts):
        return function(*texts)
    if not all(type(x) is Printed or (v.is_text(x) and len(x) <= 1) for x in texts):
        return function(*map(v.unprinted, texts))
    masks: list[Numeral] = []
    line = v.string(function(*[v.text(_masked(text, masks)) for text in texts]))
    return _printed(_unmasked(line, masks))


def read_back(numeral: Numeral) -> Term:
    """With enough digits, the term and what rounding added to it. With few, a plain number."""
    words, term, digits = numeral
    if digits < _SMOOTH or not math.isfinite(term.value):
        v.decided(term)
        return terms.number(float(words))
    if digits < _EXACT:
        v.held(term, is_rounded=True)
    return term + (float(words) - term.value)


def as_code(printed: Printed) -> tuple[str, dict[str, Value]]:
    """Text to evaluate, with a name for each number that stands apart; and those names' values."""
    code = ""
    values: dict[str, Value] = {}
    for index, part in enumerate(printed.parts):
        if isinstance(part, str):
            code += part
            continue
        after = str(Printed(printed.parts[index + 1 : index + 4]))
        if re.match(r"[\w.]", code[-1:]) or re.match(r"\w|\.(?![*/\\^'])", after):
            v.decided(part.term)
            code += part.words
            continue
        term, sign = read_back(part), part.words[0] if part.words[0] in "+- " else ""
        if re.match(r"\s*\.?['^]", after):  # a power binds before a minus sign does
            v.decided(terms.compare("<", part.term, terms.ZERO))
        values[name := f"printed__{len(values)}"] = v.scalar(-term if "-" in sign else term)
        code += sign + name
    return code, values
