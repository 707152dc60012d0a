"""What the file says about the steady state: its levels, or where the search for it starts."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping

from dsgesens.readers.dynare.calibration import Assignments, is_nonfinite, is_undefined
from dsgesens.readers.dynare.equations import ModelBlock
from dsgesens.readers.dynare.script import Script
from dsgesens.readers.dynare.steady_code import SteadyRun, Target, may_set_parameters
from dsgesens.readers.dynare.steady_trace import Pass
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Rewriter, Term
from dsgesens.readers.grammar.tokens import Fault, Token
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.values import PartStruct

_MAX_PASSES = 10


def _parameters_in(roots: Iterable[Term]) -> set[str]:
    """But for those that are only in a solver's guess."""
    parts = terms.walk(roots, lambda term: term.op == "unknowns")
    return {term.data for term in parts if term.op == "parameter"}


class Levels:
    """With `at`, MATLAB code is traced again at those values, of the targets among others."""

    def __init__(
        self,
        model: ModelBlock,
        script: Script,
        calibration: Assignments,
        at: Mapping[str, float] | None = None,
    ) -> None:
        self._model, self._script, self._calibration = model, script, calibration
        self._space = script.space
        declared = model.declared
        self.values = {n: calibration.resolve(t) for n, t in calibration.state.levels.items()}
        for target in script.steady.targets.values() if at is None else ():
            calibration.take_target(target.symbol)
        traced = self._first_trace() if at is None else self._trace(at, is_first=False)
        self.guards, self.runs_code = traced.guards, bool(traced.run or traced.guards)
        self.numbers = {name: term.value for name, term in traced.assigned.items()}
        given = {n: term for n, term in traced.assigned.items() if declared.kind(n) == "var"}
        self.is_given = bool(script.steady.lines or script.steady.file)
        self.parameters = {
            name: term
            for name, term in traced.assigned.items()
            if declared.kind(name) == "parameters" and not self._is_left_out(name, term, traced)
        }
        gaps = (term.gap for term in (*given.values(), *self.parameters.values()) if term.gap)
        self.failure = traced.failure or next(gaps, None)
        self.values |= given
        self._drop_broken_starts(given, calibration)
        for name in () if self.is_given else declared.names("var"):
            # A guess whose formula fails at other values is no reason to give up there.
            if self.values.get(name, terms.ZERO).op != "number":
                first = terms.number(calibration.state.levels[name].value)
                self.values[name] = terms.call("otherwise", self.values[name], first)
        self.settle = Rewriter(self._at_rest)
        for name, row in model.auxiliary.items():
            self.values[name] = terms.named(name, self.settle(row.residual))

    def _is_left_out(self, name: str, term: Term, traced: Pass) -> bool:
        """What is unknown may come from a Python function, or be of no use to the equations."""
        if not self._script.steady.runs_code:
            return term.gap is not None
        is_known = math.isfinite(term.value) and not term.gap
        return not (is_known or traced.run is None or name in self._model.uses)

    def _first_trace(self) -> Pass:
        space, source, calibration = self._space, self._script.steady, self._calibration
        starts = calibration.starts()
        values = {name: term.value for name, term in calibration.values.items()}
        values |= {name: cell.value for name, cell in calibration.cells.items()}
        values |= {name: x for name, x in starts.items() if math.isnan(values.get(name, math.nan))}
        is_first = not self._script.knows_targets
        traced = self._trace(values, is_first)
        if not _is_whole(traced) and traced.run and values | starts != values:
            traced = max(traced, self._trace(values | starts, is_first), key=_is_whole)
        if (file := source.file) and not _is_whole(traced):
            gap = traced.failure or next(t.gap for t in traced.assigned.values() if t.gap)
            code = space.project.reachable(space.project.files.code.get(file, ""))
            sets = any(space.declared.kind(name) == "parameters" for name in traced.assigned)
            sets &= may_set_parameters(code)
            is_spare = self._model.linear or source.lines or not code.strip()
            if is_spare and not (traced.failure or sets):
                message = f"{file} is not used, as the model file is enough: {gap.reason}"
                space.note(gap.token, message)
                source.skips_file = True
                return self._first_trace()
        if traced.failure:
            raise Fault(traced.failure.token, f"There is no steady state: {traced.failure.reason}")
        for name, token in traced.read_on_entry.items():
            if space.declared.kind(name) == "parameters":
                self._model.uses.setdefault(name, token)
        if traced.run and (own := self._own_values(traced)):
            for name, value in own.items():
                self._adopt(traced.run, f"SS_{name}", Term("parameter", name, value=value))
            return self._first_trace()
        if traced.run:
            self._keep_targets(traced)
        return traced

    def _adopt(self, run: SteadyRun, label: str, symbol: Term) -> None:
        (written,) = run.written[label]
        self._script.steady.targets[label] = Target(run.found[label][0], written, symbol)
        self._calibration.take_target(symbol)

    def _own_values(self, traced: Pass) -> dict[str, float]:
        """Parameters that are calibrated in the code, as by `beta = 0.99`, and not elsewhere."""
        assert traced.run is not None
        labels = traced.run.unambiguous(traced.run.found)
        return {
            name: term.value
            for name, term in traced.assigned.items()
            if term.op == "parameter"
            and term.data == f"SS_{name}"
            and term.data in labels
            and self._calibration.may_be_given(name, term.value)
        }

    def _keep_targets(self, traced: Pass) -> None:
        """Of the code's named numbers, those that a parameter is computed from stay parameters."""
        run, space = traced.run, self._space
        assert run is not None
        space.notes += run.notes
        for name, token in run.overruled.items():
            space.note(token, f"this would set '{name}', but the given value wins.")
        derived = (t for n, t in traced.assigned.items() if space.declared.kind(n) == "parameters")
        for label in run.unambiguous(_parameters_in(derived) | set(space.pinned)):
            self._adopt(run, label, run.found[label][1])
        others = run.found.keys() - self._script.steady.targets.keys()

        @Rewriter
        def put_back(term: Term) -> Term:
            if term.op == "parameter" and term.data in others:
                return terms.number(term.value)
            return self._calibration.simplify(term)

        traced.assigned = {name: put_back(term) for name, term in traced.assigned.items()}
        traced.guards = [term for term in map(put_back, traced.guards) if term.op != "number"]

    def _trace(self, values: Mapping[str, float], is_first: bool) -> Pass:
        """Dynare runs it repeatedly, so code that reads what it sets runs until it settles."""
        script, calibration = self._script, self._calibration
        symbols = {
            name: Term("parameter", name, value=values.get(name, math.nan))
            for name in (*calibration.names, *calibration.cells)
        }
        valued = Rewriter(
            lambda term: symbols.get(term.data, term) if term.op == "parameter" else term
        )
        targets = {
            label: target._replace(symbol=symbols[target.symbol.data])
            for label, target in script.steady.targets.items()
        }
        entries = dict(symbols)

        def on_entry(token: Token) -> Term:
            return entries.get(token.text) or valued(self.values.get(token.text, terms.ZERO))

        assert self._model.head is not None
        around, rewrite = script.surroundings, calibration.as_code_sees(symbols)
        if script.steady.file:
            matrices = {key: v.each(valued, x) for key, x in calibration.in_model().items()}
            model = PartStruct(around.globals["M_"] | matrices)
            around = around._replace(globals=around.globals | {"M_": model})
        arguments = self._model.head, around, on_entry, targets, rewrite, is_first
        first = last = script.steady.trace(*arguments)
        sets = [name for name in first.assigned if name in symbols]
        depth = 0  # of the passes since the values last changed
        for _ in range(_MAX_PASSES):
            # A long chain may agree by chance, so it must also have forgotten where it started.
            stale = _parameters_in(last.assigned.values()).intersection(sets)
            if not stale or depth >= min(len(sets), 3):
                return last
            entries |= {name: last.assigned[name] for name in sets if name in last.assigned}
            later = script.steady.trace(*arguments)
            if not _is_whole(later):
                break
            later.guards += last.guards
            later.assigned = last.assigned | later.assigned
            later.read_on_entry = first.read_on_entry
            agrees = all(_agree(term, later.assigned[n]) for n, term in last.assigned.items())
            last, depth = later, depth + 1 if agrees else 0
        if _is_whole(first):
            self._space.refuse(
                first.read_on_entry.get(name := min(stale), self._model.head),
                "steady_state",
                f"{script.steady.file or 'This block'} reads parameters that it sets, such as "
                f"'{name}', and gives other values each time that Dynare runs it.",
            )
        return first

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
        available = {*calibration.usable_values(), *calibration.estimated}

        def is_broken(term: Term) -> bool:
            is_unset = term.op == "parameter" and term.data not in available
            return is_unset or term.op == "gap" or is_nonfinite(term)

        broken = terms.containing(self.values.values(), is_broken)
        for name in space.declared.names("var"):
            level = self.values.get(name)
            start = terms.ZERO if name in given else calibration.state.levels.get(name, terms.ZERO)
            if level is None or not (level in broken or is_undefined(start)):
                continue
            needs_matlab = level.gap is not None and level.gap not in unset
            if not self._script.steady.runs_code:
                del self.values[name]
            elif name not in given and (self._model.linear or not needs_matlab):
                del self.values[name]
                token = level.gap.token if level.gap else space.declared.tokens[name]
                space.note(token, f"the initial value of '{name}' is undefined: 0 is used.")


def _is_whole(traced: Pass) -> bool:
    return not traced.failure and not any(term.gap for term in traced.assigned.values())


def _agree(first: Term, second: Term) -> bool:
    is_close = math.isclose(first.value, second.value, rel_tol=1e-10, abs_tol=1e-13)
    return is_close or math.isnan(second.value)
