"""The value of an expression, and of a variable after an assignment to a part of it.

What cannot be worked out gives a `Gap`, and the rest of the expression is still evaluated, since a
call in it may set other things.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.formulas import check_single_power
from dsgesens.readers.grammar.matlab_lines import plain_matrix
from dsgesens.readers.grammar.syntax import Node, descendants
from dsgesens.readers.grammar.terms import Gap, Term
from dsgesens.readers.grammar.tokens import Token, number_value
from dsgesens.readers.matlab import elements, indexing
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.operators import ZERO, logical, operate, transpose
from dsgesens.readers.matlab.runtime import DYNARE_GLOBALS, MISFITS, Handle, Runtime, gap_of
from dsgesens.readers.matlab.values import (
    Cell,
    Failure,
    Misfit,
    PartStruct,
    Structs,
    Unknown,
    Value,
)


def weight(value: Value) -> int:
    """The steps that it costs to make or read a value."""
    if not isinstance(value, np.ndarray):
        return 0
    if v.is_traced(value):
        return value.size * 2
    return value.size // (100 if value.dtype.kind in "fcb" else 10)


def _references(holder: Mapping[str, Value], name: str) -> int:
    return sys.getrefcount(holder[name])


_ALONE = _references({"": np.empty(1)}, "")


def _unshared(variables: dict[str, Value], names: Sequence[str]) -> Value:
    """The array at this path of fields, if nothing else refers to it or to a struct on the way."""
    found: Value = variables
    for name in names:
        if type(found) is not dict or name not in found or _references(found, name) != _ALONE:
            return None
        found = found[name]
    return found if isinstance(found, np.ndarray) and found.flags.owndata else None


class Expressions:
    def __init__(self, run: Runtime) -> None:
        self._run = run
        self._ends: list[int] = []

    def value(self, node: Node) -> Value:
        return v.unprinted(self.raw(node))

    def raw(self, node: Node) -> Value:
        """As `value`, but text may still be `Printed`."""
        found = self.results(node, 1)
        return found[0] if len(found) == 1 else Gap(node.token, "this is not a single value.")

    def listed(self, nodes: Sequence[Node]) -> list[Value]:
        """With `c{:}` and its like spread out."""
        return [value for node in nodes for value in self.results(node, 1)]

    def truth(self, node: Node) -> bool:
        try:
            flags = v.truths(self.value(node))
        except MISFITS as error:
            raise Unknown(*self._run.failed(node.token, error)) from None
        return bool(flags.size and flags.all())

    def results(self, node: Node, outputs: int) -> list[Value]:
        run, is_reference = self._run, node.kind in ("NAME", "call", "index", "field")
        try:
            if is_reference:
                run.charge(node.token, 1)  # a call is made even if the steps are spent
                return self._reference(node, outputs)
            value = self._value(node)
            run.spend(node.token, 1 + weight(value))
        except (Unknown, *MISFITS) as error:
            is_passed_on = isinstance(error, Unknown) and not is_reference
            gap = gap_of(node.token, error) if is_passed_on else run.failed(node.token, error)
            return [gap] * max(outputs, 1)
        return [value]

    def _operands(self, nodes: Sequence[Node]) -> list[Value]:
        values = list(map(self.value, nodes))
        if self._run.trying:
            self._may_not_fit([x for x in values if getattr(x, "size", 0) != 1])
        return values

    def _may_not_fit(self, values: Sequence[Value]) -> None:
        """The size of an unknown is unknown too."""
        for value in values if len(values) > 1 else ():
            if type(value) is Gap:
                self._run.may_fail(value)

    def _value(self, node: Node) -> Value:
        token, children = node.token, node.children
        match node.kind:
            case "NUMBER" if token.text[-1] in "ij":
                return v.scalar(1j * number_value(token._replace(text=token.text[:-1])))
            case "NUMBER":
                return np.array([[number_value(token)]])
            case "MATRIX":
                return plain_matrix(token.text)
            case "STRING":
                return v.text(token.unquoted)
            case "all":
                return v.text(":")
            case "SIGN" | "TIMES":
                return self._chain(node)
            case "POWER":
                return self._powers(node)
            case "prefix":
                return _signed(token, self.value(children[0]))
            case "binary" if token.type in ("OR", "AND"):
                return self._short_circuit(token.type == "OR", *children)
            case "binary":
                return operate(token.text, *self._operands(children))
            case "array":
                rows = [self.listed(row.children) for row in children]
                if token.type == "OPEN_CURLY":
                    rows = [list(map(_celled, row)) for row in rows] or [[v.container([]).T[:0]]]
                elif not (len(rows) == 1 and any(map(v.is_text, rows[0]))):
                    self._may_not_fit([value for row in rows for value in row])
                return indexing.join([indexing.join(row, 1) for row in rows], 0)
            case "COLON":
                bounds = list(map(self.value, children))
                if any(v.as_array(bound).size == 0 for bound in bounds):
                    return np.empty((1, 0))
                first, *step, last = (v.number(bound[:1, :1]) for bound in bounds)
                values = indexing.colon(first, *(step or [1.0]), last)  # type: ignore[call-arg]
                is_text = v.is_text(bounds[0]) and v.is_text(bounds[-1])
                return v.text("".join(chr(int(x)) for x in values.flat)) if is_text else values
            case "transpose":
                return transpose(self.value(children[0]), token.text == "'")
            case "handle":
                return Handle(token, self._run.frame)
            case "function":
                frame = self._run.frame
                shared = {name: self._run.read_global(k, token) for name, k in frame.shared.items()}
                self._run.spend(token, len(frame.variables) // 100)
                captured = frame.variables | shared
                closure = replace(frame, variables=captured, shared={}, function=None, caller=frame)
                return Handle(token, closure, node)
        raise TypeError

    def _chain(self, node: Node) -> Value:
        operands, signs = self._operands(node.children), [o.text for o in node.operators]
        v.known(*operands)
        if any(child.token.text[0] == '"' for child in node.children):
            raise Misfit("text in double quotes is a string in MATLAB, and characters in Octave")
        arrays = list(map(v.numeric, operands))
        is_symbolic = self._run.frame.meaning or any(map(v.is_traced, arrays))
        if is_symbolic and all(a.size == 1 for a in arrays) and "\\" not in "".join(signs):
            # Dynare's preprocessor drops 0*x and x - x from its own statements.
            rules = terms if self._run.frame.meaning else elements
            combine = rules.total if node.kind == "SIGN" else rules.product
            flags = [False, *(sign[-1] in "-/" for sign in signs)]
            return v.scalar(combine([v.as_term(array.item()) for array in arrays], flags))
        result = arrays[0]
        for sign, right in zip(signs, arrays[1:], strict=True):
            if sign in "*/\\" and 1 not in (result.size, right.size):
                cost = int((result.size + right.size) ** 1.5)
                is_traced = v.is_traced(result) or v.is_traced(right)
                self._run.spend(node.token, cost if is_traced else cost // 5000)
            result = operate(sign, result, right)
            self._run.spend(node.token, weight(result))
        return result

    def _powers(self, node: Node) -> Value:
        if self._run.frame.meaning:
            check_single_power(node)
        result = self.value(node.children[0])
        for operator, exponent in zip(node.operators, node.children[1:], strict=True):
            # The grammar gives a transpose to the exponent, and MATLAB to the whole power.
            wrappers = []
            while exponent.kind in ("prefix", "transpose") and not exponent.enclosed:
                wrappers.append(exponent.token)
                exponent = exponent.children[0]
            signs = [token for token in wrappers if token.type != "TRANSPOSE"]
            right = functools.reduce(lambda x, sign: _signed(sign, x), signs, self.value(exponent))
            if operator.text == "^" and getattr(result, "size", 1) > 1:
                cost = int(result.size**1.5)
                self._run.spend(operator, cost if v.is_traced(result) else cost // 100)
            result = operate(operator.text, result, right)
            for _ in range(len(wrappers) - len(signs)):
                result = transpose(result)
        return result

    def _short_circuit(self, settles: bool, first: Node, second: Node) -> Value:
        try:
            if self.truth(first) == settles:
                return v.scalar(settles)
        except Unknown as unknown:
            self._run.gaps_met += 1
            with self._run.in_doubt(unknown.gap):
                if self.truth(second) != settles:
                    raise
            return v.scalar(settles)
        return v.scalar(self.truth(second))

    def _reference(self, node: Node, outputs: int) -> list[Value]:
        run, token = self._run, node.token
        if node.kind == "NAME":
            if token.text == "end" and self._ends:
                return [v.scalar(self._ends[-1])]
            value = run.variable(token)
            if type(value) is Gap and token.text in run.frame.unsure:
                run.may_fail(value)
            return run.call(Handle(token, run.frame), (), outputs) if value is None else [value]
        owner, *rest = node.children
        whole = run.variable(owner.token) if owner.kind == "NAME" else None
        if whole is None:
            is_function = owner.kind == "NAME" and node.kind == "call"
            whole = Handle(token, run.frame) if is_function else self.raw(owner)
        whole = v.unprinted(whole)
        if node.kind == "call" and type(whole) is Handle:
            return run.call(whole, self.listed(rest), outputs)
        v.known(whole)
        if node.kind == "field":
            name = self._field_name(node)
            owners = v.members(whole) if type(whole) is Structs else [whole]
            for struct in owners:
                if type(struct) is PartStruct and name not in struct:
                    run.may_fail(_field(token, struct, name))
            return [_field(token, struct, name) for struct in owners]
        part = indexing.select(whole, self._subscripts(whole, rest))
        run.spend(token, weight(part))
        if node.kind == "call":
            return [v.simplest(part) if v.is_traced(part) else part]
        if type(whole) is v.NameList and v.is_text(part):
            return list(map(v.text, v.strings(part)))
        if not isinstance(whole, Cell):
            raise Failure("only a cell is indexed with braces")
        return v.members(part)

    def _field_name(self, node: Node) -> str:
        return v.string(self.value(node.children[1])) if node.children[1:] else node.token.text

    def _subscripts(self, whole: Value, nodes: Sequence[Node]) -> list[Value]:
        shape = (*v.as_array(whole).shape, *[1] * len(nodes))
        found: list[Value] = []
        for axis, node in enumerate(nodes):
            self._ends.append(math.prod(shape) if len(nodes) == 1 else shape[axis])
            try:
                found += [None] if node.kind == "all" else map(v.unprinted, self.results(node, 1))
            finally:
                self._ends.pop()
        v.known(*found)
        return found

    def assign(self, target: Node, value: Value, removes: bool = False) -> None:
        """With `removes`, the value is a written `[]`."""
        run = self._run
        steps: list[Node] = []
        while target.kind in ("call", "index", "field"):
            steps.insert(0, target)
            target = target.children[0]
        if target.kind != "NAME" or target.token.text == "~":
            return
        if run.doubt:  # a later call through this variable could not be followed
            for held in (value, run.frame.variables.get(target.token.text)):
                if type(held) is Handle:
                    run.lose_track(run.doubt, run.code_behind((), run.frame, [held]))
        if steps and steps[-1].kind == "call":
            self._may_not_fit([value, None])
        value = run.doubt or value
        if v.is_traced(value) and (steps or value.size > 1):
            run.charge(target.token, value.size // 2)
            value = v.shared(value)
        if steps:
            value = v.unprinted(value)
            if not removes and self._set_in_place(target.token, steps, value):
                return
            whole = run.variable(target.token)
            whole = (run.frame.clobber or v.EMPTY) if whole is None else v.unprinted(whole)
            value = self._changed(whole, steps, value, removes)
        run.store(target.token, value)

    def _set_in_place(self, token: Token, steps: Sequence[Node], value: Value) -> bool:
        """As in MATLAB, only a shared array is copied. So filling one takes linear time."""
        run, (*fields, last) = self._run, steps
        if last.kind == "field" or any(s.kind != "field" or s.children[1:] for s in fields):
            return False
        # Subscripts that call nothing can be evaluated again, if a copy is needed after all.
        names = run.cached(last, lambda: _names_in(last.children[1:]))
        if any(type(run.frame.variables.get(name)) is not np.ndarray for name in names):
            return False
        is_global = token.text in run.frame.shared and token.text not in DYNARE_GLOBALS
        path = [run.frame.shared[token.text] if is_global else token.text]
        holder = run.globals if is_global else run.frame.variables
        array = _unshared(holder, path + [step.token.text for step in fields])
        if array is None or (last.kind == "index") != isinstance(array, Cell):
            return False
        try:
            subscripts = self._subscripts(array, last.children[1:])
        except (Unknown, *MISFITS):
            return False
        part = v.container([value]) if last.kind == "index" else value
        if not indexing.set_in_place(array, subscripts, part):
            return False
        run.store(token, holder[path[0]])
        return True

    def _changed(self, whole: Value, steps: Sequence[Node], value: Value, removes: bool) -> Value:
        if not steps:
            return value
        try:
            if steps[0].kind == "field":
                return self._with_field(whole, steps, value, removes)
            result = self._with_part(whole, steps, value, removes)
            self._run.spend(steps[0].token, 1 + _cost_of_copy(result))
        except (Unknown, *MISFITS) as error:
            return self._run.failed(steps[0].token, error)
        is_resized = v.as_array(result).shape != v.as_array(whole).shape
        return self._run.doubt if self._run.doubt and is_resized else result

    def _with_field(
        self, whole: Value, steps: Sequence[Node], value: Value, removes: bool
    ) -> Value:
        name = self._field_name(steps[0])
        if type(whole) is Gap:
            whole = PartStruct({}, whole)
        elif not isinstance(whole, dict):
            if v.as_array(whole).size:
                raise Misfit("only a struct has fields")
            whole = {}
        is_part = isinstance(whole, PartStruct)
        inner = _field(steps[0].token, whole, name) if is_part else whole.get(name, v.EMPTY)
        self._run.spend(steps[0].token, len(whole) // 100)
        changed = whole | {name: self._changed(inner, steps[1:], value, removes)}
        return PartStruct(changed, whole.gap) if is_part else changed

    def _with_part(self, whole: Value, steps: Sequence[Node], value: Value, removes: bool) -> Value:
        subscripts = self._subscripts(whole, steps[0].children[1:])
        braces = steps[0].kind == "index"
        if braces and v.as_array(whole).size and not isinstance(whole, Cell):
            raise Misfit("only a cell is indexed with braces")
        if steps[1:]:
            try:
                inner = indexing.select(whole, subscripts)
                inner = inner.item() if braces else inner
            except Misfit:
                inner = v.EMPTY
            value = self._changed(inner, steps[1:], value, removes)
        elif removes and not braces:
            v.known(value)
            return indexing.remove(whole, subscripts)
        if braces:
            value = v.container([value])
        elif type(value) is Gap and type(whole) is np.ndarray:
            value = v.scalar(Term("gap", value))
        return indexing.replace(whole, subscripts, value)


def _cost_of_copy(value: Value) -> int:
    if type(value) is Structs:
        return value.size // 10
    if not hasattr(value, "size"):
        return 0
    return value.size // (1000 if value.dtype.kind == "O" else 5000)


def _names_in(nodes: Sequence[Node]) -> set[str]:
    return {node.token.text for node in descendants(nodes) if node.kind == "NAME"} - {"end"}


def _signed(sign: Token, value: Value) -> Value:
    if sign.type == "PREFIX":
        return operate("==", logical(value), ZERO)
    if sign.text == "-" and v.is_traced(value):  # a sum would lose the sign of a zero
        return operate("*", v.scalar(-1), value)
    return -v.numeric(value) if sign.text == "-" else v.numeric(value)


def _celled(value: Value) -> Value:
    return v.container([v.shared(v.unprinted(value))])


def _field(token: Token, struct: Value, name: str) -> Value:
    if not isinstance(struct, dict):
        raise Failure("only a struct has fields")
    if name in struct:
        return struct[name]
    if isinstance(struct, PartStruct):
        reason = f"'{name}' is one of Dynare's own results or options, which are not computed."
        return struct.gap or Gap(token, reason)
    raise Failure(f"the struct has no field '{name}'")
