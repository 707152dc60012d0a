"""The formats that go by the name of .mat, the text that Octave's `save` writes among them."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dsgesens.errors import DataError
from dsgesens.readers.files import MAX_CELLS, as_text, reading_as
from dsgesens.readers.matlab.indexing import colon
from dsgesens.readers.matlab.plain import MAX_DEPTH, OTHER_TYPE, Listed, Variables, lines, matrix
from dsgesens.readers.matlab.values import Value
from dsgesens.readers.table import Unreadable

_HEADING = re.compile(r"^# name: (.*)\n# type: (?:global )?(.*)\n", re.MULTILINE)
_REAL = re.compile(r"bool|((float|bool|u?int\d+|null)[ _])?(scalar|matrix)")

Entry = tuple[str, str, str]  # Name, type, and the text up to the next name.


def read_octave_text(text: str) -> Variables:
    _, *parts = _HEADING.split(text)
    entries = iter(list(zip(parts[0::3], parts[1::3], parts[2::3], strict=True)))
    return {name: _value(kind, body, entries) for name, kind, body in entries}


def _value(kind: str, body: str, entries: Iterator[Entry]) -> Value:
    """The members of a cell or a struct are the entries that follow it."""
    if kind.endswith("string"):
        rows = re.findall(r"^# length: (\d+)\n(.*)", body, re.MULTILINE)
        return lines([row[: int(length)] for length, row in rows])
    sizes = {key: int(size) for key, size in re.findall(r"^# (\w+): (\d+)$", body, re.MULTILINE)}
    words = re.sub(r"(?m)^#.*", "", body).split()
    shape = [int(word) for word in words[: sizes.get("ndims", 0)]]
    shape = shape or [sizes.get("rows", 1), sizes.get("columns", 1)]
    if kind == "cell":
        return Listed((value for _, value in _octave_members(math.prod(shape), entries)), shape)
    if kind in ("scalar struct", "struct", "class", "function handle"):
        members = dict(_octave_members(sizes.get("length", 0), entries))
        return members if kind == "scalar struct" else OTHER_TYPE
    if kind.endswith("range"):
        first, last, step = map(float, words)
        return colon(first, step, last)
    if "complex" in kind:
        return matrix(np.array(1j))
    if not _REAL.fullmatch(kind):
        return OTHER_TYPE
    numbers = [math.nan if w == "NA" else float(w) for w in words[sizes.get("ndims", 0) :]]
    array = np.reshape(numbers, shape, order="F" if "ndims" in sizes else "C")
    return matrix(array != 0 if "bool" in kind else array)


def _octave_members(count: int, entries: Iterator[Entry]) -> list[tuple[str, Value]]:
    members = []
    for _ in range(count):
        name, kind, body = next(entries)
        members.append((name, _value(kind, body, entries)))
    return members


_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512
_OCTAVE_TEXT = re.compile(rb"^# name: .*\n# type: ", re.MULTILINE)
_NUMERIC_CLASS = re.compile(r"double|single|u?int\d+|logical")
_TOO_LARGE = Unreadable(f"it holds more than the limit of {MAX_CELLS:,} numbers.")


def is_mat(path: Path, raw: bytes) -> bool:
    marks = (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT", b"# Created by Octave")
    return path.suffix.lower() == ".mat" or raw.startswith(marks)


def read_mat(path: Path, raw: bytes) -> Variables:
    """The variables of a MATLAB file of any version, or of Octave's text or HDF5 format."""
    if raw.startswith(_HDF5_MARK) or raw.startswith(_HDF5_MARK, _MATLAB_HEADER_BYTES):
        import h5py

        convert = _from_octave_hdf5 if raw.startswith(_HDF5_MARK) else _from_matlab_hdf5
        with reading_as("a .mat file", path), h5py.File(io.BytesIO(raw), "r") as file:
            return {name: convert(node, 1) for name, node in _members(file).items()}
    if _OCTAVE_TEXT.search(raw[:1000]):
        with reading_as("Octave's text format", path):
            return read_octave_text(as_text(path, raw))
    if raw.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise DataError(
            f"{path} is in Octave's binary or zipped format. Save it with save('-v7', ...)."
        )
    if b"\0" not in raw[:1000] and not raw.startswith(b"MATLAB"):
        raise DataError(
            f"{path} holds plain text, not named variables. Save it with save('-v7', ...), or "
            "as a CSV file with a header."
        )
    from scipy.io import loadmat, whosmat

    with reading_as("a .mat file", path):
        variables = loadmat(io.BytesIO(raw))
        for name, _, kind in whosmat(io.BytesIO(raw)):
            if kind == "logical" and type(variables[name]) is np.ndarray:
                variables[name] = variables[name] != 0
        return {k: _from_scipy(v, 1) for k, v in variables.items() if not k.startswith("__")}


def _from_scipy(array: Any, depth: int) -> Value:
    # Objects and function handles come as subclasses of ndarray.
    if type(array) is not np.ndarray or depth > MAX_DEPTH:
        return OTHER_TYPE
    if array.size > MAX_CELLS:
        return _TOO_LARGE
    if array.dtype.names:
        if array.size != 1:
            return OTHER_TYPE
        return {name: _from_scipy(array[name].item(), depth + 1) for name in array.dtype.names}
    if array.dtype.kind == "O":
        return Listed((_from_scipy(item, depth + 1) for item in array.ravel("F")), array.shape)
    return lines(array.ravel().tolist()) if array.dtype.kind == "U" else matrix(array)


def _members(group: Any) -> dict[str, Any]:
    """What the group itself holds: neither links to other files nor MATLAB's own tables."""
    import h5py

    names = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    return {name: group[name] for name in names if not name.startswith("#")}


def _from_matlab_hdf5(node: Any, depth: int) -> Value:
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if depth > MAX_DEPTH:
        return OTHER_TYPE
    if not hasattr(node, "dtype"):
        if kind != "struct":
            return OTHER_TYPE
        return {k: _from_matlab_hdf5(member, depth + 1) for k, member in _members(node).items()}
    if node.attrs.get("MATLAB_empty", 0):  # The data are then the dimensions.
        return "" if kind == "char" else np.empty((0, 0))
    if node.size > MAX_CELLS or node.external:
        return _TOO_LARGE
    if kind == "cell":
        members = (_from_matlab_hdf5(node.file[ref], depth + 1) for ref in node[()].ravel())
        return Listed(members, node.shape[::-1])
    if kind == "char":
        return _characters(node[()])
    if kind == "logical":
        return matrix(np.asarray(node[()]).T != 0)
    return matrix(np.asarray(node[()]).T) if _NUMERIC_CLASS.fullmatch(kind) else OTHER_TYPE


def _characters(codes: Any) -> Value:
    return lines(["".join(chr(int(code) & 0xFFFF) for code in row) for row in codes.T])


def _from_octave_hdf5(group: Any, depth: int) -> Value:
    parts = _members(group)
    kind, node = parts["type"][()].decode(), parts.get("value")
    if node is None or depth > MAX_DEPTH:
        return OTHER_TYPE
    if kind == "scalar struct":
        return {k: _from_octave_hdf5(member, depth + 1) for k, member in _members(node).items()}
    if not hasattr(node, "dtype"):
        if kind != "cell":
            return OTHER_TYPE
        items = sorted(_members(node).items())  # Octave pads the items' numbers with zeros.
        members = (_from_octave_hdf5(item, depth + 1) for name, item in items if name != "dims")
        return Listed(members, node["dims"][()][::-1])
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return "" if "string" in kind else np.empty((0, 0))
    if node.size > MAX_CELLS or node.external:
        return _TOO_LARGE
    if "string" in kind:
        return _characters(node[()])
    return OTHER_TYPE if "range" in kind else matrix(np.asarray(node[()]).T)
