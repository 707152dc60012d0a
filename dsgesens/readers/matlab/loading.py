"""MATLAB's functions that read data files, and those that would write one."""

from __future__ import annotations

import csv
import datetime
import fnmatch
import math
import posixpath
import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from dsgesens.readers.files import MAX_CELLS, as_text, check_cells, reading_as
from dsgesens.readers.grammar.terms import Gap
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.commands import Command, Invocation
from dsgesens.readers.matlab.containers import whole_struct
from dsgesens.readers.matlab.expressions import weight
from dsgesens.readers.matlab.matfile import read_mat
from dsgesens.readers.matlab.plain import Listed, from_plain
from dsgesens.readers.matlab.runtime import MISFITS, gap_of
from dsgesens.readers.matlab.values import Array, Misfit, Unknown, Value
from dsgesens.readers.sheets import area_slices, chosen_sheet, sheets_of
from dsgesens.readers.table import Unreadable

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf|nan)", re.IGNORECASE | re.ASCII)
Rows = list[list[object]]


def _read(call: Invocation, kind: str, file: str, read: Command) -> Value:
    value = from_plain(call.run.project.data(kind, file, read), call.token)
    call.run.spend(call.token, 100 + weight(value))
    return value


def _with_suffix(file: str, suffix: str) -> str:
    return file if posixpath.splitext(file)[1] else file + suffix


def _fields(path: Path, raw: bytes, delimiter: str = "", top: int = 0) -> Rows:
    """Numbers where the text is one. The delimiter is guessed if none is given."""
    lines = [line.strip(" ") for line in as_text(path, raw).split("\n")[top:] if line.strip()]
    last = re.sub(r'"[^"]*"', "", lines[-1]) if lines else ""
    delimiter = delimiter or next((mark for mark in ",;\t" if mark in last), " ")
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    try:
        lines = [line.removesuffix(delimiter) for line in lines]
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise Misfit(f"{path} has a quote that does not enclose a whole field") from None
    check_cells(path, len(rows) * max(map(len, rows), default=0))
    return [[_cell(field.strip()) for field in row] for row in rows]


def _cell(field: str) -> object:
    return float(field.lower().replace("d", "e")) if _NUMBER.fullmatch(field) else field


def _matrix(rows: Rows, blank: float) -> Array:
    result = np.full((len(rows), max(map(len, rows), default=0)), blank)
    for line, row in zip(result, rows, strict=True):
        line[: len(row)] = [x if isinstance(x, float | int) else blank for x in row]
    return result


def _plain_table(path: Path, raw: bytes) -> Array:
    text = re.sub(r"[%#].*", "", as_text(path, raw)).replace(",", " ").replace(";", "\n")
    try:
        return np.array([line.split() for line in text.split("\n") if line.strip()], float, ndmin=2)
    except ValueError:
        raise Misfit(f"{path} is not a plain matrix of numbers") from None


def _load(call: Invocation, *arguments: Value) -> Value:
    words = list(map(v.string, arguments))
    file, *names = [word for word in words if not word.startswith("-")] or ["matlab"]
    file, run = _with_suffix(file, ".mat"), call.run
    is_mat = "-mat" in words or (file.lower().endswith(".mat") and "-ascii" not in words)
    try:
        if "-regexp" in words:
            raise TypeError
        loaded: Value = run.project.written.get(run.project.name(file))
        if loaded is None:
            kind, read = ("load", read_mat) if is_mat else ("table", _plain_table)
            loaded = _read(call, kind, file, read)
    except (Unknown, *MISFITS) as error:
        if call.outputs or (is_mat and not (names and all(map(str.isidentifier, names)))):
            if file.endswith("_results.mat") and not call.outputs:
                gap = run.failed(call.token, error)
                run.change_model(dict.fromkeys(("params", "Sigma_e"), gap), call.token)
            raise
        gap = run.failed(call.token, error)
        loaded = dict.fromkeys(names, gap) if is_mat else gap
    if is_mat or isinstance(loaded, dict):
        loaded = {n: loaded[n] for word in names or ["*"] for n in fnmatch.filter(loaded, word)}
    elif not call.outputs:
        stem = re.sub(r"\W", "_", Path(file.replace("\\", "/")).stem)
        loaded = {stem if stem[:1].isalpha() else f"X{stem}": loaded}
    if call.outputs:
        return loaded
    for name, value in loaded.items():
        call.set(name, value)
    return None


def _delimited(call: Invocation, file: Value, delimiter: Value = v.EMPTY, *corner: Value) -> Value:
    """`dlmread`, for which an empty field is 0."""
    mark = v.string(delimiter).replace("\\t", "\t")
    bounds = [v.count(v.scalar(x)) for part in corner for x in v.numbers(part).flat]
    corners = bounds[-4:] if bounds[2:] else [*(bounds or [0, 0]), MAX_CELLS, MAX_CELLS]
    top, left, bottom, right = corners

    def read(path: Path, raw: bytes) -> Array:
        rows = _fields(path, raw, mark, top)[: bottom + 1 - top]
        rows = [row[left : right + 1] for row in rows]
        if words := [x for row in rows for x in row if isinstance(x, str) and x]:
            raise Misfit(f"{path} has the text {words[0][:30]!r} among its numbers")
        return _matrix(rows, 0.0)

    return _read(call, f"dlmread {mark!r} {bounds}", v.string(file), read)


def _comma_separated(call: Invocation, file: Value, *corner: Value) -> Value:
    return _delimited(call, file, v.text(","), *corner)


def _sheet_rows(path: Path, raw: bytes, sheet: str | int, area: str | None) -> Rows:
    rows, columns = area_slices(area)
    with reading_as("an Excel workbook", path):
        whole = chosen_sheet(path, sheets_of(path, raw), sheet).read()
    cells = [row[columns] for row in whole[rows]]
    for cell in (cell for row in cells for cell in row):
        if isinstance(cell, Unreadable):
            raise Misfit(cell.reason.rstrip("."))
        if isinstance(cell, datetime.date):
            raise Misfit("the cells hold dates, which are text on Windows and numbers elsewhere")
    return cells


def _trimmed(array: Array, kept: Array) -> Array:
    """Without the outer rows and columns that have nothing to keep."""
    rows, columns = np.nonzero(kept)
    if not len(rows):
        return array[:0, :0]
    return array[min(rows) : max(rows) + 1, min(columns) : max(columns) + 1]


def _spreadsheet(call: Invocation, file: Value, *choices: Value) -> list[Value]:
    given = (v.string(x) if v.is_text(x) else v.count(x) for x in choices if x.size)
    words: list[str | int] = [word for word in given if word != "basic"]
    area = str(words.pop()) if words and ":" in str(words[-1]) else None
    (sheet,) = words or [1]

    def read(path: Path, raw: bytes) -> Value:
        rows = _sheet_rows(path, raw, sheet, area)
        numbers = _matrix(rows, math.nan)
        texts = np.full(numbers.shape, "", object)
        for line, row in zip(texts, rows, strict=True):
            line[: len(row)] = [x if isinstance(x, str) else "" for x in row]
        if (texts != "").any():  # only the far sides of the text are cut
            texts = _trimmed(texts, np.flip(np.flip(texts != "").cumsum(0).cumsum(1)) > 0)
        numbers = _trimmed(numbers, ~np.isnan(numbers))
        return Listed([numbers, Listed(texts.ravel("F"), texts.shape)], (1, 2))

    name = v.string(file)
    if not posixpath.splitext(name)[1]:
        name += ".xlsx" if call.run.project.kind(f"{name}.xls") == "no" else ".xls"
    numbers_and_texts = _read(call, f"xlsread {sheet} {area}", name, read)
    return [*v.members(numbers_and_texts), gap_of(call.token, TypeError())]


def _below_header(path: Path, raw: bytes) -> Array:
    """`readmatrix`: text is NaN, and the rows above the first number are left out."""
    rows = _sheet_rows(path, raw, 1, None) if ".xls" in path.suffix.lower() else _fields(path, raw)
    numbers = _matrix(rows, math.nan)
    return numbers[np.isfinite(numbers).any(axis=1).argmax() :]


def _readmatrix(call: Invocation, file: Value) -> Value:
    return _read(call, "readmatrix", v.string(file), _below_header)


def _save(call: Invocation, *arguments: Value) -> None:
    """Nothing is written, but a later `load` gets what would have been."""
    run, words = call.run, list(map(v.string, arguments))
    file, *names = [word for word in words if not word.startswith("-")] or ["matlab"]
    file = run.project.name(_with_suffix(file, ".mat"))
    earlier = run.project.written.get(file) if "-append" in words else {}
    run.project.written[file] = None
    is_unknown = run.doubt or (run.frame.clobber and not names)
    if is_unknown or earlier is None or {"-ascii", "-regexp"} & set(words):
        return
    visible = (*run.frame.variables, *run.frame.shared)
    variables = {name: run.variable(call.named(v.text(name))) for name in visible}
    if "-struct" in words:
        variables = whole_struct(variables[names.pop(0)])
    missing = {n: Gap(call.token, f"'{n}' is not set here.") for n in names if n.isidentifier()}
    chosen = {n: variables[n] for word in names or ["*"] for n in fnmatch.filter(variables, word)}
    run.project.written[file] = earlier | missing | chosen


def _alter(call: Invocation, *names: Value) -> list[Value]:
    """`delete`, `mkdir` and `rmdir`."""
    with suppress(Unknown, *MISFITS):
        words = list(map(v.string, names))
        for word in ["/".join(words)] if call.token.text == "mkdir" else words:
            call.run.project.alter(word)
    return [Gap(call.token, "nothing is ever made or deleted.")] * call.outputs


def _overwrite(position: int, call: Invocation, *arguments: Value) -> list[Value]:
    """What the file holds on disk may be out of date from here on."""
    with suppress(Unknown, *MISFITS):
        if call.token.text != "fopen" or set(v.string(arguments[1])) & set("wa"):
            call.run.project.written[call.run.project.name(v.string(arguments[position]))] = None
    return [Gap(call.token, "files are never opened or written by hand.")] * call.outputs


COMMANDS: dict[str, Command] = {
    "load": _load,
    "dlmread": _delimited,
    "csvread": _comma_separated,
    "xlsread": _spreadsheet,
    "readmatrix": _readmatrix,
    "save": _save,
    **dict.fromkeys(("csvwrite", "dlmwrite", "xlswrite", "fopen"), partial(_overwrite, 0)),
    **dict.fromkeys(
        ("writematrix", "writetable", "writecell", "writetimetable", "copyfile", "movefile"),
        partial(_overwrite, 1),
    ),
    **dict.fromkeys(("delete", "mkdir", "rmdir"), _alter),
}
