"""What the file says about the steady state: its levels, or where the search for it starts."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import PurePath

from dsgesens.readers.dynare.calibration import Assignments, is_undefined, nonfinite
from dsgesens.readers.dynare.equations import ModelBlock
from dsgesens.readers.dynare.matlab_statements import changes_model, code_of
from dsgesens.readers.dynare.script import Script
from dsgesens.readers.dynare.steady_block import SteadyBlock
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Rewriter, Term
from dsgesens.readers.grammar.tokens import Fault, Token

_SETS_PARAMS = re.compile(r"\bparams\s*(?:\([^=\n]{0,200}\)\s*)=(?!=)")


def check_steady_state_file(name: str, model: ModelBlock, script: Script) -> None:
    """Dynare runs such a file in the place of all else that gives a steady state."""
    function = f"{PurePath(name).stem}_steadystate"
    code = code_of(script.space, function)
    if not code.strip() or model.head is None:
        return
    sets_parameters = changes_model(code) or _SETS_PARAMS.search(code)
    if sets_parameters or not (model.linear or script.steady_lines):
        what = "the steady state and some parameters" if sets_parameters else "the steady state"
        raise Fault(
            model.head,
            f"Dynare takes {what} from {function}.m, and MATLAB code is never run. Pass the same "
            "steps as a Python function (steady_state= in ds.load_model). Or move that file away, "
            "give the steady state in steady_state_model or initval, and give parameters with "
            "--set name=value or --parameters FILE (.mat, .csv, .json).",
        )
    message = f"{function}.m is not run: the steady state comes from the model file alone."
    script.space.note(model.head, message)


class Levels:
    """With `external`, a Python function gives the steady state, so what is unknown is left out."""

    def __init__(
        self, model: ModelBlock, script: Script, calibration: Assignments, *, external: bool
    ) -> None:
        self._model = model
        self._space = script.space
        self._external = external
        declared = model.declared
        self.values = {n: calibration.resolve(t) for n, t in calibration.state.levels.items()}
        block = SteadyBlock(self._space, self._on_entry).run(script.steady_lines)
        given = {n: term for n, term in block.assigned.items() if declared.kind(n) == "var"}
        self.parameters = {
            name: term
            for name, term in block.assigned.items()
            if declared.kind(name) == "parameters" and not (external and term.gap)
        }
        for name in self.parameters.keys() & block.read_on_entry.keys():
            message = "before this block sets it. Dynare runs it several times, and may differ."
            self._space.note(block.read_on_entry[name], f"'{name}' is used {message}")
        self.values |= given
        self._drop_broken_starts(given, calibration)
        self.settle = Rewriter(self._at_rest)
        for name, row in model.auxiliary.items():
            self.values[name] = terms.named(name, self.settle(row.residual))

    def _on_entry(self, token: Token) -> Term:
        if self._model.declared.kind(token.text) == "parameters":
            self._model.uses.setdefault(token.text, token)
            return Term("parameter", token.text)
        return self.values.get(token.text, terms.ZERO)

    def _at_rest(self, term: Term) -> Term:
        if term.op == "parameter":
            return self.parameters.get(term.data, term)
        if term.op in ("timed", "steady"):
            return self.values.get(term.data[0] if term.op == "timed" else term.data, terms.ZERO)
        return term

    def _drop_broken_starts(self, given: Collection[str], calibration: Assignments) -> None:
        """Dynare too goes on from an undefined start. One that MATLAB would give stays, and is
        refused later, unless the model is linear: it may be what selects the steady state.
        """
        space = self._space
        unset = {cell.gap for cell in space.unassigned}
        available = calibration.available()
        broken = nonfinite(self.values.values())
        for term in terms.walk(self.values.values()):
            is_unset = term.op == "parameter" and term.data not in available
            if is_unset or term.op == "gap" or not broken.isdisjoint(term.args):
                broken.add(term)
        for name in space.declared.names("var"):
            level = self.values.get(name)
            start = terms.ZERO if name in given else calibration.state.levels.get(name, terms.ZERO)
            if level is None or not (level in broken or is_undefined(start)):
                continue
            needs_matlab = level.gap is not None and level.gap not in unset
            if self._external:
                del self.values[name]
            elif name not in given and (self._model.linear or not needs_matlab):
                del self.values[name]
                token = level.gap.token if level.gap else space.declared.tokens[name]
                space.note(token, f"the initial value of '{name}' is undefined: 0 is used.")
