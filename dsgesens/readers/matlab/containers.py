"""MATLAB's functions that make, measure and rearrange arrays, cells and structs."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dsgesens.readers.matlab import indexing, operators
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.mathematics import Builtin, axis_of, nonzero, order
from dsgesens.readers.matlab.values import Array, Cell, Failure, Misfit, PartStruct, Structs, Value


def _shape(sizes: Sequence[Value]) -> tuple[int, int]:
    counts = [max(v.count(v.scalar(n)), 0) for size in sizes for n in v.numbers(size).flat]
    height, width, *more = counts if len(counts) > 1 else (counts or [1]) * 2
    if set(more) - {1}:
        raise Misfit("arrays of more than two dimensions are not supported")
    v.check_size(height, width)
    return height, width


def _filled(value: complex, *sizes: Value) -> Array:
    return np.full(_shape(sizes), value)


def _size(value: Value, dimension: Value = None, *, outputs: int) -> Value:
    shape = (*v.as_array(value).shape, *[1] * outputs)
    if dimension is not None:
        return v.scalar(shape[axis_of(value, dimension)] if v.count(dimension) < 3 else 1)
    return v.row(shape[:2]) if outputs < 2 else list(map(v.scalar, shape))


def _reshape(array: Array, *sizes: Value) -> Array:
    if len(sizes) == 2 and any(size.size == 0 for size in sizes):
        shape = tuple(v.count(size) if size.size else -1 for size in sizes)
    else:
        shape = _shape(sizes)
    try:
        return array.reshape(shape, order="F")
    except ValueError:
        raise Failure(f"{array.size} elements do not fit that size") from None


def _repeat(value: Value, *sizes: Value) -> Value:
    array, (down, across) = v.as_array(value), _shape(sizes)
    v.check_size(array.size, down, across, traced=v.is_traced(array))
    return np.tile(array, (down, across))


def _diagonal(value: Value, offset: Value = operators.ZERO) -> Array:
    array, k = v.numeric(value), v.count(offset)
    if 1 not in array.shape:
        return array.diagonal(k)[:, None]
    v.check_size((array.size + abs(k)) ** 2, traced=v.is_traced(array))
    return v.simplest(np.diag(array.ravel(), k))


def _find(value: Value, limit: Value = None, end: Value = None, *, outputs: int) -> Value:
    flags = nonzero(value)
    found = np.flatnonzero(flags.ravel(order="F"))
    if limit is not None:
        from_end = end is not None and v.string(end) == "last"
        found = found[-v.count(limit) :] if from_end else found[: v.count(limit)]
    shape = (1, -1) if len(flags) == 1 else (-1, 1)
    if flags.shape in ((0, 0), (1, 1)) and not found.size:
        shape = (0, 0)
    columns, rows = np.divmod(found, max(len(flags), 1))
    results = [found + 1.0] if outputs < 2 else [rows + 1.0, columns + 1.0, value[rows, columns]]
    return [v.simplest(result.reshape(shape)) for result in results]


def _sort(array: Array, *options: Value) -> list[Value]:
    if isinstance(array, Cell) and 1 in array.shape and not options:
        ranks = np.argsort(v.strings(array), kind="stable").reshape(array.shape)
        return [array.ravel()[ranks], ranks + 1.0]
    words = [v.string(option) for option in options if v.is_text(option)]
    if set(words) - {"ascend", "descend"}:
        raise TypeError
    axis = axis_of(array, *(option for option in options if not v.is_text(option)))
    lines = v.numeric(array) if axis else v.numeric(array).T
    v.check_size(len(lines), traced=True)
    if len(lines) > 1 and v.is_complex(operators.definite(lines)):
        raise Misfit("a complex matrix is not sorted")
    ranks = np.array([order(line, "descend" in words) for line in lines], int)
    ranks = ranks.reshape(lines.shape) if axis else ranks.reshape(lines.shape).T
    return [np.take_along_axis(array, ranks, axis), ranks + 1.0]


def _keys(value: Value, as_text: bool) -> list[Value]:
    return v.strings(value) if as_text else v.members(v.numbers(value))


def _is_member(value: Value, among: Value) -> list[Value]:
    as_text = isinstance(value, Cell) or isinstance(among, Cell)
    places = {key: i for i, key in reversed(list(enumerate(_keys(among, as_text), 1)))}
    found = np.array([places.get(key, 0) for key in _keys(value, as_text)], float)
    found = found.reshape((-1, 1) if as_text and v.is_text(value) else value.shape, order="F")
    return [found > 0, found]


def _is_equal(a: Value, b: Value) -> Array:
    first, second = v.as_array(a), v.as_array(b)
    if first.shape != second.shape:
        return v.scalar(False)
    if isinstance(a, Cell) and isinstance(b, Cell):
        v.check_size(a.size, traced=True)
        if any(isinstance(member, Cell) for member in a.flat):
            raise TypeError
        return v.scalar(all(map(_is_equal, a.flat, b.flat)))
    return v.scalar(v.truths(operators.operate("==", a, b)).all())


def _blocks(cell: Value) -> Value:
    if not isinstance(cell, Cell):
        return cell
    v.check_size(cell.size, traced=True)
    return indexing.join([indexing.join(list(line), 1) for line in cell], 0)


def _to_cell(array: Array) -> Array:
    v.check_size(array.size, traced=True)
    pieces = [array[i : i + 1, j : j + 1] for i, j in np.ndindex(array.shape)]
    return v.container(pieces).reshape(array.shape)


def _struct(*pairs: Value) -> Value:
    fields = dict(zip(map(v.string, pairs[::2]), pairs[1::2], strict=True))
    # A cell of another size would make an array of structs.
    return {key: x.item() if isinstance(x, Cell) else x for key, x in fields.items()}


def whole_struct(value: Value) -> dict[str, Value]:
    """One whose fields are all known."""
    if isinstance(value, PartStruct):
        v.known(value.gap)
        raise Misfit("not all the fields of Dynare's own structures are known")
    if not isinstance(value, dict):
        raise Misfit("a struct is needed here")
    return value


def _is_field(value: Value, name: Value) -> Array:
    if isinstance(name, Cell):
        return np.array([_is_field(value, x).item() for x in name.flat], bool).reshape(name.shape)
    if not isinstance(value, dict | Structs):
        return v.scalar(False)
    if isinstance(value, dict) and v.string(name) in value:
        v.known(value[v.string(name)])  # it may have been set in doubt
        return v.scalar(True)
    return v.scalar(v.string(name) in whole_struct(value))


def _test(condition: Callable[[Value], bool]) -> Builtin:
    return lambda value: v.scalar(bool(condition(value)))


def _is_numeric(value: Value) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in "fcO"


_CONSTANTS = {"zeros": 0.0, "ones": 1.0, "pi": math.pi, "true": True, "false": False}
_CONSTANTS |= {"NaN": math.nan, "nan": math.nan, "NA": math.nan, "Inf": math.inf, "inf": math.inf}

FUNCTIONS: dict[str, Builtin] = {
    **{name: partial(_filled, value) for name, value in _CONSTANTS.items()},
    **dict.fromkeys("ij", lambda: v.scalar(1j)),
    "eps": lambda x=operators.ZERO + 1: np.spacing(np.abs(v.numbers(x))),
    "realmax": lambda: v.scalar(sys.float_info.max),
    "realmin": lambda: v.scalar(sys.float_info.min),
    "eye": lambda *sizes: np.eye(*_shape(sizes)),
    "speye": lambda *sizes: np.eye(*_shape(sizes)),
    "cell": lambda *sizes: np.tile(v.container([v.EMPTY]), _shape(sizes)),
    "size": _size,
    "rows": lambda x: v.scalar(len(v.as_array(x))),
    "columns": lambda x: v.scalar(v.as_array(x).shape[1]),
    "numel": lambda x: v.scalar(v.as_array(x).size),
    "length": lambda x: v.scalar(min(v.as_array(x).size, max(v.as_array(x).shape))),
    "ndims": lambda x: v.scalar(2),
    "nnz": lambda x: v.scalar(nonzero(x).sum()),
    "isempty": _test(lambda x: v.as_array(x).size == 0),
    "isscalar": _test(lambda x: v.as_array(x).size == 1),
    "isvector": _test(lambda x: 1 in v.as_array(x).shape),
    "isrow": _test(lambda x: len(v.as_array(x)) == 1),
    "iscolumn": _test(lambda x: v.as_array(x).shape[1] == 1),
    "ischar": _test(v.is_text),
    "islogical": _test(v.is_logical),
    "isnumeric": _test(_is_numeric),
    "isfloat": _test(_is_numeric),
    "iscell": _test(lambda x: isinstance(x, Cell)),
    "isstruct": _test(lambda x: isinstance(x, dict | Structs)),
    "isequal": _is_equal,
    "ismember": _is_member,
    "double": v.numeric,
    "full": v.numeric,
    "sparse": v.numeric,
    "squeeze": v.as_array,
    "logical": operators.logical,
    "reshape": _reshape,
    "vec": lambda x: x.reshape(-1, 1, order="F"),
    "repmat": _repeat,
    "transpose": lambda x: x.T,
    "flipud": lambda x: x[::-1],
    "fliplr": lambda x: x[:, ::-1],
    "flip": lambda x, dimension=None: np.flip(x, axis_of(x, dimension)),
    "vertcat": lambda *blocks: indexing.join(blocks, 0),
    "horzcat": lambda *blocks: indexing.join(blocks, 1),
    "cat": lambda dimension, *blocks: indexing.join(blocks, axis_of(v.EMPTY, dimension)),
    "diag": _diagonal,
    "tril": lambda x, k=operators.ZERO: v.simplest(np.tril(v.numeric(x), v.count(k))),
    "triu": lambda x, k=operators.ZERO: v.simplest(np.triu(v.numeric(x), v.count(k))),
    "find": _find,
    "sort": _sort,
    "deal": lambda *x, outputs: list(x) * (outputs if len(x) == 1 else 1),
    "cell2mat": _blocks,
    "num2cell": _to_cell,
    "struct": _struct,
    "fieldnames": lambda s: v.container(list(map(v.text, whole_struct(s)))),
    "struct2cell": lambda s: v.container(list(whole_struct(s).values())),
    "cell2struct": lambda c, names, _=None: dict(zip(v.strings(names), v.members(c), strict=True)),
    "isfield": _is_field,
    "getfield": lambda s, name: s[v.string(name)],
    "setfield": lambda s, name, x: (whole_struct(s) if len(s) else {}) | {v.string(name): x},
    "rmfield": lambda s, names: {
        k: x for k, x in whole_struct(s).items() if k not in v.strings(names)
    },
}
