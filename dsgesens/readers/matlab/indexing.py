"""Parts of arrays: taking, replacing, removing and joining them. None stands for a bare `:`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dsgesens.arrays import Indices
from dsgesens.readers.files import MAX_CELLS
from dsgesens.readers.grammar import terms
from dsgesens.readers.matlab import operators
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.values import Array, Cell, Failure, Flags, Misfit, Structs, Value


def colon(first: float, step: float, last: float) -> Array:
    """As MATLAB builds a range: from both ends, so that rounding does not lose the last element."""
    if math.isnan(first + step + last):
        return v.scalar(math.nan)
    if not step or (last - first) / step < 0:
        return np.empty((1, 0))
    v.check_size((last - first) / step)
    sign, steps = math.copysign(1, step), math.floor((last - first) / step + 0.5)
    is_whole = first.is_integer() and step.is_integer()
    slack = 0 if is_whole else 2 * np.finfo(float).eps * max(abs(first), abs(last))
    if sign * (first + steps * step - last) > slack:
        steps -= 1
    end = first + steps * step if steps else first
    end = last if sign * (end - last) > -slack else end
    offsets = step * np.arange((steps + 1) // 2)
    middle = [] if steps % 2 else [(first + end) / 2]
    return np.concatenate([first + offsets, middle, end - offsets[::-1]])[None]


def _positions(subscript: Value, size: int, limit: int) -> Indices:
    if subscript is None or (v.is_text(subscript) and v.string(subscript) == ":"):
        return np.arange(size)
    if type(subscript) is np.ndarray and subscript.size == 1 and subscript.dtype == float:
        index = subscript.item()  # the usual case, and much of a loop's time
        if index.is_integer() and 1 <= index <= limit:
            return np.array([int(index) - 1])
    if v.is_logical(subscript):
        wanted = np.flatnonzero(v.truths(subscript).ravel(order="F")) + 1.0
    else:
        wanted = v.numbers(subscript).ravel(order="F")
    if not ((wanted >= 1) & (wanted <= limit) & (wanted == np.floor(wanted))).all():
        error = Misfit if limit == MAX_CELLS and wanted.max() > limit else Failure
        raise error(f"an index is not a whole number from 1 to {limit:,}")
    return wanted.astype(np.int64) - 1


def _at_most_two(subscripts: Sequence[Value]) -> Sequence[Value]:
    if any(extra is not None and v.number(extra) != 1 for extra in subscripts[2:]):
        raise Misfit("arrays of more than two dimensions are not supported")
    return subscripts[:2]


def _with_all_fields(array: Array) -> Array:
    """The structs of an array have the same fields."""
    names = {name: v.EMPTY for struct in array.flat for name in struct}
    for place, struct in np.ndenumerate(array):
        if type(struct) is dict and len(struct) < len(names):
            array[place] = names | struct
    return array


def _unboxed(array: Array) -> Value:
    return array.item() if type(array) is Structs and array.size == 1 else array


def select(whole: Value, subscripts: Sequence[Value]) -> Value:
    array, subscripts = v.as_array(whole), _at_most_two(subscripts)
    if not subscripts:
        return whole
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, array.shape, array.shape)
        v.check_size(len(rows), len(columns))
        if type(array) is v.NameList and subscripts[1] is None:
            return v.text_rows(v.strings(array[rows]))
        return _unboxed(array[rows[:, None], columns])
    (subscript,) = subscripts
    picked = array.T.flat[_positions(subscript, array.size, array.size)].view(type(array))
    if subscript is None or v.is_text(subscript):
        return _unboxed(picked[:, None])
    if 1 not in subscript.shape and not v.is_logical(subscript):
        return _unboxed(picked.reshape(subscript.shape, order="F"))
    if subscript.shape in ((0, 0), (1, 1)) and not picked.size:
        return picked.reshape(0, 0)
    leader = array if array.size > 1 and 1 in array.shape else subscript
    return _unboxed(picked[None, :] if len(leader) == 1 else picked[:, None])


def _alike(arrays: Sequence[Array], text_wins: bool) -> list[Array]:
    """In the one type that holds them all."""
    kinds = {type(array) for array in arrays}
    if kinds == {Structs} or (len({a.dtype for a in arrays}) == 1 and len(kinds) == 1):
        return list(arrays)
    if any(issubclass(kind, Cell) for kind in kinds):
        return [a.view(Cell) if isinstance(a, Cell) else v.container([_unboxed(a)]) for a in arrays]
    if text_wins and any(map(v.is_text, arrays)):
        return [np.ascontiguousarray(v.numbers(a), np.uint32).view("U1") for a in arrays]
    if any(map(v.is_traced, arrays)):
        kind = Flags if all(map(v.is_logical, arrays)) else np.ndarray
        return [(a if v.is_traced(a) else v.traced(a)).view(kind) for a in arrays]
    dtype = complex if any(array.dtype.kind == "c" for array in arrays) else float
    return [v.numeric(array).astype(dtype, copy=False) for array in arrays]


def _padded(array: Array, height: int, width: int) -> Array:
    v.check_size(height, width, traced=v.is_traced(array))
    if array.shape == (height, width):
        return array.copy()
    result = np.zeros((height, width), array.dtype).view(type(array)).copy()
    if array.dtype.kind == "O":
        blank: Value = {} if type(array) is Structs else v.EMPTY
        result[:] = v.container([terms.ZERO if v.is_traced(array) else blank])
    result[: array.shape[0], : array.shape[1]] = array
    return result


def set_in_place(array: Array, subscripts: Sequence[Value], part: Value) -> bool:
    """Change one element of an array that nothing else refers to. False if that will not do."""
    if not (len(subscripts) in (1, 2) and isinstance(part, np.ndarray) and part.size == 1):
        return False
    sizes = array.shape if len(subscripts) == 2 else (array.size,)
    place = []
    for subscript, size in zip(subscripts, sizes, strict=True):
        if type(subscript) is not np.ndarray or subscript.size != 1 or subscript.dtype != float:
            return False
        if not (subscript.item().is_integer() and 1 <= subscript.item() <= size):
            return False
        place.append(int(subscript.item()) - 1)
    if type(array) is np.ndarray and v.is_traced(array) and type(part) in (np.ndarray, Flags):
        member = v.traced(part).item()
    elif type(array) is type(part) and array.dtype == part.dtype and array.dtype.kind != "c":
        member = part.item()
    else:
        return False
    array[tuple(place) if place[1:] else divmod(place[0], len(array))[::-1]] = member
    return True


def replace(whole: Value, subscripts: Sequence[Value], part: Value) -> Value:
    """The array after `whole(subscripts) = part`, grown if need be."""
    array, new = v.as_array(whole), v.as_array(part)
    new = v.shared(new)
    if array.shape == (0, 0) and type(array) is np.ndarray:
        array = new[:0, :0]
    if v.is_logical(array) and type(new) is np.ndarray:
        new = operators.logical(new)
    array, new = _alike([array, new], text_wins=v.is_text(array))
    (height, width), subscripts = array.shape, _at_most_two(subscripts)
    if len(subscripts) == 1:
        chosen = _positions(subscripts[0], array.size, MAX_CELLS)
        if (length := int(chosen.max(initial=-1)) + 1) > array.size:
            if min(height, width) > 1:
                raise Failure("an index is past the end of a matrix")
            height, width = (length, 1) if width == 1 and height != 1 else (1, length)
        result = _padded(array if array.size else array[:0, :0], height, width)
        if new.size not in (1, len(chosen)):
            raise Failure("the two sides differ in size")
        result[chosen % max(height, 1), chosen // max(height, 1)] = new.ravel(order="F")
        return _unboxed(_with_all_fields(result) if type(result) is Structs else result)
    sizes: Sequence[int] = array.shape
    if array.shape == (0, 0):  # a bare colon then takes its length from the part
        both = all(subscript is None for subscript in subscripts) or 1 not in new.shape
        sizes = new.shape if both else (new.size, new.size)
    rows, columns = map(_positions, subscripts, sizes, (MAX_CELLS, MAX_CELLS))
    v.check_size(len(rows), len(columns))
    shape = len(rows), len(columns)
    if new.size != 1 and [n for n in shape if n != 1] != [n for n in new.shape if n != 1]:
        raise Failure("the two sides differ in size")
    height, width = rows.max(initial=height - 1) + 1, columns.max(initial=width - 1) + 1
    result = _padded(array, int(height), int(width))
    result[rows[:, None], columns] = new if new.size == 1 else new.reshape(shape)
    return _unboxed(_with_all_fields(result) if type(result) is Structs else result)


def remove(whole: Value, subscripts: Sequence[Value]) -> Value:
    """What `whole(subscripts) = []` leaves."""
    array = v.as_array(whole)
    if len(subscripts) == 1:
        array = array if 1 in array.shape else array.reshape(1, -1, order="F")
        axis, subscript = int(len(array) == 1), subscripts[0]
    elif len(subscripts) == 2 and any(subscript is None for subscript in subscripts):
        axis = int(subscripts[1] is not None)
        subscript = subscripts[axis]
    else:
        raise Misfit("only whole rows or columns can be removed")
    size = array.shape[axis]
    return _unboxed(np.delete(array, _positions(subscript, size, size), axis=axis))


def join(blocks: Sequence[Value], axis: int) -> Value:
    if any(type(block) is v.Printed for block in blocks):
        if axis == 1 and all(type(block) is v.Printed or v.is_text(block) for block in blocks):
            parts = [b.parts if type(b) is v.Printed else [v.string(b)] for b in blocks]
            joined = v.Printed([piece for part in parts for piece in part])
            v.check_size(len(joined.parts) + len(str(joined)), traced=True)
            return joined
        blocks = blocks if len(blocks) == 1 else list(map(v.unprinted, blocks))
    if len(blocks) == 1:
        v.known(blocks[0])
        return blocks[0]
    every = list(map(v.as_array, blocks))
    arrays = [array for array in every if array.size]
    arrays += [array for array in every if isinstance(array, Cell) and not array.size]
    if not arrays:
        return max(every, key=lambda array: (v.is_text(array), array.shape), default=v.EMPTY)
    v.check_size(sum(array.size for array in arrays), traced=any(map(v.is_traced, arrays)))
    arrays = _alike(arrays, text_wins=True)
    arrays = [array for array in arrays if array.size] or arrays[:1]
    lengths = [array.shape[1 - axis] for array in arrays]
    for number, length in enumerate(lengths, 1):
        if length != lengths[0]:
            kind = "block" if axis else "row"
            raise Failure(f"{kind} {number} has {length} values and those before it {lengths[0]}")
    return _unboxed(np.concatenate(arrays, axis=axis).view(type(arrays[0])))
