"""Pickles a model definition with its expressions as they stand.

SymPy's own pickles evaluate an expression again. That reorders sums, which changes the rounding of
every result, and it would compute with a user's text.
"""

from __future__ import annotations

import copyreg
import io
import pickle
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from dsgesens.readers.dynare.definition import ModelDefinition
from dsgesens.readers.dynare.lowering import _node
from dsgesens.readers.grammar.symbols import FUNCTIONS, function_name


def _call(name: str, *args: sympy.Expr) -> sympy.Expr:
    return _node(FUNCTIONS[name], *args)


class _Verbatim(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) in (sympy.Add, sympy.Mul, sympy.Pow):
            return _node, (type(value), *value.args)
        if isinstance(value, AppliedUndef):
            return _call, (function_name(value), *value.args)
        return NotImplemented


def _restore(fields: bytes) -> ModelDefinition:
    return ModelDefinition(**pickle.loads(fields))


def _reduce(definition: ModelDefinition) -> Any:
    fields = io.BytesIO()
    _Verbatim(fields).dump(vars(definition))
    return _restore, (fields.getvalue(),)


copyreg.pickle(ModelDefinition, _reduce)
