"""MATLAB's functions of text."""

from __future__ import annotations

import math
import posixpath
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from dsgesens.readers.matlab import indexing, printing
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.mathematics import WITHOUT_FORMULA, Builtin
from dsgesens.readers.matlab.values import Array, Cell, Numeral, Printed, Value


def _mapped(function: Callable[..., str], value: Value, *others: Value) -> Array:
    results = [function(line, *map(v.string, others)) for line in v.strings(value)]
    if isinstance(value, Cell):
        return v.container(list(map(v.text, results))).reshape(value.shape, order="F")
    return v.text_rows(results) if len(results) > 1 else v.text(results[0])


def _replaced(line: str, old: str, new: str) -> str:
    v.check_size(line.count(old), len(new))
    return line.replace(old, new) if old else line


def _substituted(value: Value, old: Value, new: Value) -> Value:
    """`strrep`."""
    if re.search(r"[-+.\d]|^e$", v.string(old)):  # it may be part of a number
        value = v.unprinted(value)
    return printing.masking_numerals(partial(_mapped, _replaced), value, v.unprinted(old), new)


def _tested(test: Callable[[str, str], bool], value: Value, other: Value) -> Array:
    """Whether each text passes the test with any of the others."""
    others = v.strings(other)
    v.check_size(value.size, len(others))
    flags = np.array([any(test(line, o) for o in others) for line in v.strings(value)], bool)
    return flags.reshape(value.shape if isinstance(value, Cell) else (-1, 1), order="F")


def _same_text(spelling: Callable[[str], str], a: Value, b: Value) -> Array:
    def keys(value: Value) -> Array:
        cell = value if isinstance(value, Cell) else v.container([value])
        v.known(*cell.flat)
        found = [
            "\n".join(spelling("".join(line)) for line in x.tolist()) if v.is_text(x) else object()
            for x in cell.flat
        ]
        return np.array(found, object).reshape(cell.shape)

    first, second = keys(a), keys(b)
    if first.shape != second.shape and 1 not in (first.size, second.size):
        raise TypeError
    return np.asarray(first == second)


def _matches(wanted: Value, names: Value, exact: Value = None) -> Array:
    (start,) = v.strings(wanted)
    if exact is None:
        flags = [name.startswith(start) for name in v.strings(names)]
    else:
        flags = [name.rstrip() == start.rstrip() for name in v.strings(names)]
    return np.flatnonzero(flags)[:, None] + 1.0


def _concatenated(*values: Value) -> Value:
    """`strcat`, which drops the spaces that end a text, unless that is in a cell."""
    cells = [value for value in values if isinstance(value, Cell)]
    trimmed = [v.text(v.string(x).rstrip()) if v.is_text(x) else x for x in values]
    if not cells:
        return indexing.join(trimmed, 1)
    shape = max(cells, key=np.size).shape
    columns = [x if isinstance(x, Cell) else v.container([x]) for x in trimmed]
    lines = zip(*(np.broadcast_to(column, shape).flat for column in columns), strict=True)
    v.check_size(math.prod(shape), max(x.size for column in columns for x in column.flat))
    return v.container([indexing.join(line, 1) for line in lines]).reshape(shape)


def _characters(*values: Value) -> Array:
    if len(values) == 1 and not isinstance(values[0], Cell):
        return np.ascontiguousarray(v.numbers(values[0]), np.uint32).view("U1")
    return v.text_rows([line for value in values for line in v.strings(value)])


def _positions(value: Value, wanted: Value) -> Value:
    if isinstance(value, Cell):
        return v.container([_positions(x, wanted) for x in value.flat]).reshape(value.shape)
    line, part = v.string(value), v.string(wanted)
    v.check_size(len(line), len(part) / 100)
    return v.row(i + 1 for i in range(len(line)) if part and line.startswith(part, i))


def _to_number(value: Value) -> Array:
    def parsed(line: str) -> float:
        if re.fullmatch(r"\s*[-+]?(inf|(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)\s*", line, re.I):
            return float(line)
        may_be_number = re.fullmatch(r"[-+*.,\s\ddeij]+", line, re.I)
        if may_be_number and re.search(r"[,dij]|[-+]\s", line, re.I):
            raise TypeError  # with thousands, complex, or in another form that MATLAB may read
        return math.nan

    if type(value) is Printed:
        only, *more = [part for part in value.parts if not isinstance(part, str) or part.strip()]
        if isinstance(only, Numeral) and not more:
            return v.scalar(printing.read_back(only))
        value = v.unprinted(value)
    shape = value.shape if isinstance(value, Cell) else (-1, 1)
    return np.array(list(map(parsed, v.strings(value)))).reshape(shape, order="F")


def _joined(cell: Value, between: Value = None) -> Array:
    separator = " " if between is None else v.string(between)
    v.check_size(cell.size, len(separator) + max((x.size for x in cell.flat), default=0))
    return v.text(separator.join(v.strings(cell)))


def _split(line: Value, between: Value = None) -> Array:
    separator = re.escape(" " if between is None else v.string(between))
    return v.container(list(map(v.text, re.split(f"(?:{separator})+", v.string(line))))).T


def _file_parts(path: Value) -> list[Value]:
    folder, name = posixpath.split(v.string(path).replace("\\", "/"))
    return list(map(v.text, (folder, *posixpath.splitext(name))))


# These may be given `Printed` text, and keep it so.
PRINTING: dict[str, Builtin] = {
    "sprintf": printing.sprintf,
    "num2str": printing.num2str,
    "strcat": partial(printing.masking_numerals, _concatenated),
    "deblank": partial(printing.masking_numerals, partial(_mapped, str.rstrip)),
    "strtrim": partial(printing.masking_numerals, partial(_mapped, str.strip)),
    "strrep": _substituted,
    "str2double": _to_number,
}
FUNCTIONS: dict[str, Builtin] = {
    **PRINTING,
    "int2str": lambda x: printing.num2str(WITHOUT_FORMULA["round"](v.numbers(x))),
    "mat2str": printing.mat2str,
    "lower": partial(_mapped, str.lower),
    "upper": partial(_mapped, str.upper),
    "strcmp": partial(_same_text, str),
    "strcmpi": partial(_same_text, str.lower),
    "strncmp": lambda a, b, n: _same_text(lambda line: line[: v.count(n)], a, b),
    "strmatch": _matches,
    "strfind": _positions,
    "startsWith": partial(_tested, str.startswith),
    "endsWith": partial(_tested, str.endswith),
    "contains": partial(_tested, str.__contains__),
    "char": _characters,
    "strvcat": lambda *values: _characters(*(value for value in values if value.size)),
    "cellstr": lambda x: (
        x if isinstance(x, Cell) else v.container([v.text(s.rstrip()) for s in v.strings(x)])
    ),
    "strjoin": _joined,
    "strsplit": _split,
    "filesep": lambda: v.text("/"),
    "fullfile": lambda *parts: v.text("/".join(filter(None, map(v.string, parts)))),
    "fileparts": _file_parts,
    "dates": lambda x: v.text(v.string(x)),  # enough for INIT__ in a data file
}
