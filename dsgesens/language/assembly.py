"""Joins the equations and the file's values into a `ModelDefinition`."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import sympy

from dsgesens.errors import ModelError, Place, suggestion
from dsgesens.language import checks, terms
from dsgesens.language.calibration import Calibration, nonfinite, ways_out
from dsgesens.language.declarations import TIMED, Declarations
from dsgesens.language.definition import Equation, EstimatedParameter, ModelDefinition
from dsgesens.language.equations import ModelBlock, Row
from dsgesens.language.estimation import Estimate, estimation_options, setting
from dsgesens.language.lowering import Lowering
from dsgesens.language.macros import FILE_OPTIONS
from dsgesens.language.matlab import changes_model, code_of
from dsgesens.language.script import Script
from dsgesens.language.source import Source
from dsgesens.language.statements import Scanner
from dsgesens.language.steady_block import SteadyBlock
from dsgesens.language.terms import Rewriter, Term
from dsgesens.language.tokens import Fault, Token
from dsgesens.language.workspace import Workspace

Key = TypeVar("Key")
_MODEL_STATEMENTS = ("model", "model_options", "model_remove", "model_replace")
_MAX_WARNINGS = 30


class Assembly:
    def __init__(self, source: Source, pinned: Mapping[str, float], external: bool) -> None:
        self._source = source
        self._external = external
        self._notes: list[Fault] = []
        self._declared = declared = Declarations()
        self._statements = Scanner(source.text, declared, self._notes).scan()
        checks.check_supported(self._statements, declared)
        self._model = self._read_model()
        self._space = Workspace(declared, pinned, source.main.folder, self._notes)
        self._script = Script(self._space, self._statements)
        self._state = self._script.run()
        self._estimates = self._script.estimated.usable()
        self._calibration = Calibration(self._space, self._state, self._estimates)
        self._lower = Lowering()

    def _read_model(self) -> ModelBlock:
        options = FILE_OPTIONS.match(self._source.text)
        strict = not (options and "nostrict" in options[1])
        model = ModelBlock(self._declared, self._notes, strict=strict)
        for statement in self._statements:
            if statement.keyword in _MODEL_STATEMENTS:
                model.read(statement)
        if model.head is None:
            message = "has no 'model; ... end;' block. Is it a Dynare model file?"
            raise ModelError(f"{self._source.main.name} {message}")
        model.remove_trends()
        if not strict:
            model.drop_unused_variables()
        return model

    def place(self, token: Token) -> Place:
        return self._source.place(token.start, len(token.text))

    def definition(self) -> ModelDefinition:
        declared, calibration, script = self._declared, self._calibration, self._script
        dynamic, static = self._model.systems()
        checks.check_equations(self._model, dynamic)
        observables = checks.observables(declared)
        self._check_measurement_errors(observables)
        shocks = calibration.covariance(declared.names("varexo"), of_shocks=True)
        errors = calibration.covariance(observables, of_shocks=False)
        self._check_pinned()
        self._check_steady_state_file()
        levels, steady_parameters, trends = self._steady_state()
        values = calibration.usable_values()

        self._put_in_infinite_values(dict.fromkeys([*dynamic, *static]), steady_parameters)
        residuals = [row.residual for row in (*dynamic, *static)]
        others: dict[Any, Term] = {**levels, **steady_parameters, **trends, **shocks, **errors}
        self._require_values(residuals, {*values, *steady_parameters})
        self._require_values(others.values(), values)
        self._require_finite([*dynamic, *static], others)

        options = estimation_options(self._space)
        if script.estimation is None and self._space.options.get("loglinear"):
            is_for_responses = self._space.options["loglinear"][0].word == "loglinear"
            options = replace(options, loglinear=options.loglinear and not is_for_responses)
        equations = {row: self._equation(row) for row in (*dynamic, *static)}
        skips_check = setting(self._space, "steadystate.nocheck", 0) or options.diffuse_filter
        return ModelDefinition(
            name=self._source.main.name,
            folder=self._source.main.folder,
            text=self._standalone_text(),
            variables=tuple(declared.names("var")),
            auxiliary=tuple(self._model.auxiliary),
            shocks=tuple(declared.names("varexo")),
            deterministic=tuple(declared.names("varexo_det")),
            observables=tuple(observables),
            parameters=tuple(calibration.names),
            assignments=self._lowered(values),
            equations=tuple(equations[row] for row in dynamic),
            static_equations=tuple(equations[row] for row in static),
            linear=self._model.linear,
            steady_state=self._lowered(levels),
            steady_state_is_given=bool(script.steady_rows),
            steady_parameters=self._lowered(steady_parameters),
            check_steady_state=not skips_check,
            shock_covariance=self._lowered(shocks),
            measurement_covariance=self._lowered(errors),
            trends=self._lowered(trends),
            locals=self._lower.locals,
            estimated=tuple(self._estimated(line, values) for line in self._estimates),
            options=options,
            tex_names=declared.tex_names,
            long_names=declared.long_names,
            declared_at={name: self.place(declared.tokens[name]) for name in declared.kinds},
            warnings=self._warnings(),
        )

    def _lowered(self, entries: Mapping[Key, Term]) -> dict[Key, sympy.Expr]:
        return {key: self._lower(term) for key, term in entries.items()}

    def _equation(self, row: Row) -> Equation:
        return Equation(self._lower(row.residual), self.place(row.token), row.tags.get("name"))

    def _check_measurement_errors(self, observables: Sequence[str]) -> None:
        space = self._space
        estimated = {line.name: line.token for line in self._estimates}
        for name in set(self._declared.names("var")) - set(observables):
            label = space.deviation_name(name)
            token = estimated.get(label) or space.set_at.get(label)
            if token and (label in estimated or label in self._state.cells):
                raise Fault(token, f"'{name}' has a measurement error, but is not in 'varobs'.")
        for line in self._estimates:
            lacking = [
                name
                for name in line.subjects
                if self._declared.kind(name) == "var"
                and not {space.deviation_name(name)} & {*estimated, *self._state.cells}
            ]
            if lacking:
                raise Fault(line.token, f"'{lacking[0]}' has no measurement error to correlate.")

    def _check_pinned(self) -> None:
        known = dict.fromkeys(self._calibration.names)
        if all(name in known for name in self._space.pinned):
            return
        for statement in self._statements:
            if statement.keyword not in _MODEL_STATEMENTS:
                for row in (statement.tokens[statement.kind == "command" :], *statement.rows):
                    words = "".join(t.text if t.type in ("NAME", "DOT") else " " for t in row)
                    known |= dict.fromkeys(t.text for t in row if t.type == "NAME")
                    known |= dict.fromkeys(word for word in words.split() if "." in word)
        for name in self._space.pinned:
            if self._declared.kind(name) in TIMED or name not in known:
                hint = suggestion(name, self._calibration.names)
                raise ModelError(f"{self._source.main.name} has no parameter '{name}'.{hint}")

    def _check_steady_state_file(self) -> None:
        """Dynare runs such a file in the place of all else that gives a steady state."""
        function = f"{self._source.main.name.rpartition('.')[0]}_steadystate"
        function = re.split(r"[/\\]", function)[-1]
        code = "" if self._external else code_of(self._space, function)
        if not code.strip():
            return
        head = self._model.head
        assert head is not None
        sets_parameters = changes_model(code) or re.search(r"\bparams\s*\([^=\n]*\)\s*=(?!=)", code)
        if sets_parameters or not (self._model.linear or self._script.steady_rows):
            what = "the steady state and some parameters" if sets_parameters else "the steady state"
            raise Fault(
                head,
                f"Dynare takes {what} from {function}.m, and MATLAB code is never run. Pass the "
                "same steps as a Python function (steady_state= in ds.load_model), or write them "
                "as a steady_state_model block and move that file away. Parameter values can come "
                "from --set name=value or --parameters FILE (.mat, .csv, .json).",
            )
        message = f"{function}.m is not run: the steady state comes from the model file alone."
        self._space.note(head, message)

    def _steady_state(self) -> tuple[dict[str, Term], dict[str, Term], dict[str, Term]]:
        """Levels, the parameters that `steady_state_model` sets, and the observables' trends."""
        declared, resolve = self._declared, self._calibration.resolve
        levels = {name: resolve(term) for name, term in self._state.levels.items()}

        def before(token: Token) -> Term:
            if declared.kind(token.text) == "parameters":
                self._model.uses.setdefault(token.text, token)
                return Term("parameter", token.text)
            return levels.get(token.text, terms.ZERO)

        block = SteadyBlock(declared, before, self._space.pinned).run(self._script.steady_rows)
        assigned = {name: t for name, t in block.assigned.items() if declared.kind(name)}
        parameters = {name: t for name, t in assigned.items() if declared.kind(name) != "var"}
        if self._external:
            parameters = {name: term for name, term in parameters.items() if not term.gap}
        for name in parameters.keys() & block.read_on_entry.keys():
            message = (
                "before this block sets it. Dynare runs the block several times, and may differ."
            )
            self._space.note(block.read_on_entry[name], f"'{name}' is used {message}")
        levels |= {name: term for name, term in assigned.items() if declared.kind(name) == "var"}
        self._drop_idle_starts(levels, assigned)

        def at_rest(term: Term) -> Term:
            if term.op == "parameter":
                return parameters.get(term.data, term)
            if term.op in ("timed", "steady"):
                return levels.get(term.data[0] if term.op == "timed" else term.data, terms.ZERO)
            return term

        settle = Rewriter(at_rest)
        for name, row in self._model.auxiliary.items():
            levels[name] = terms.named(name, settle(row.residual))
        trends = {name: settle(resolve(term)) for name, term in self._script.trends.items()}
        return levels, parameters, trends

    def _drop_idle_starts(self, levels: dict[str, Term], given: Mapping[str, Term]) -> None:
        """A start that is unknown or undefined is no error where the result cannot depend on it."""
        usable = {*self._calibration.usable_values(), *(line.name for line in self._estimates)}
        broken = nonfinite(levels.values())
        for term in terms.walk(levels.values()):
            is_unset = term.op == "parameter" and term.data not in usable
            if is_unset or term.op == "gap" or not broken.isdisjoint(term.args):
                broken.add(term)
        for name in self._declared.names("var"):
            is_idle = self._external or (self._model.linear and name not in given)
            if is_idle and levels.get(name) in broken:
                del levels[name]

    def _put_in_infinite_values(self, rows: Iterable[Row], overridden: Mapping[str, Term]) -> None:
        """A parameter set to Inf cannot be varied, but 1/Inf in an equation is plain zero."""
        values = self._calibration.values
        infinite = {n: t for n, t in values.items() if math.isinf(t.value) and n not in overridden}

        def put_in(term: Term) -> Term:
            if term.op == "named" and term.args[0].op == "number":
                return term.args[0]
            return infinite.get(term.data, term) if term.op == "parameter" else term

        rewrite = Rewriter(put_in)
        for row in rows if infinite else ():
            row.residual = rewrite(row.residual)

    def _require_values(self, roots: Iterable[Term], available: Container[str]) -> None:
        used = (term.data for term in terms.walk(roots) if term.op == "parameter")
        lacking = [name for name in used if name not in available]
        if self._external:
            lacking = [name for name in lacking if not self._declared.kind(name)]
        estimated = self._script.estimated
        if estimated.defect and any(line.name in lacking for line in estimated.lines.values()):
            raise estimated.defect
        self._calibration.require(lacking, self._declared.tokens | self._model.uses)

    def _require_finite(self, rows: Sequence[Row], others: Mapping[object, Term]) -> None:
        undefined = nonfinite([*(row.residual for row in rows), *others.values()])
        message = "holds a constant that is not a finite real number, such as 1/0 or log(-1)."
        for row in rows:
            if row.residual in undefined:
                raise Fault(row.token, f"This equation {message}")
        for key, term in others.items():
            name = key if isinstance(key, str) else "the covariance"
            if term.gap:
                raise Fault(
                    term.gap.token,
                    f"The value of '{name}' is unknown: {self._calibration.explain(term.gap)} "
                    + ways_out("name"),
                )
            if term in undefined:
                token = self._declared.tokens.get(name) or rows[0].token
                raise Fault(token, f"The value given for '{name}' {message}")

    def _estimated(self, line: Estimate, values: Mapping[str, Term]) -> EstimatedParameter:
        start = line.start
        if start is None and (self._script.estimated.use_calibration or line.prior is None):
            cell = values.get(line.name)
            start = cell.value if cell and math.isfinite(cell.value) else None
            is_zero = start == 0 and line.prior and line.prior.shape == "inv_gamma1"
            start = None if is_zero and len(line.subjects) == 1 else start
            if start is None and line.prior is None and len(line.subjects) == 2:
                start = 0.0
        if start is None and line.prior is None:
            raise Fault(line.token, f"'{line.name}' needs a starting value, a prior or a value.")
        place = self.place(line.token)
        return EstimatedParameter(line.name, start, line.lower, line.upper, line.prior, place)

    def _standalone_text(self) -> str:
        text = self._source.text
        for statement in sorted(self._script.inlined, key=lambda s: -s.end):
            inlined = self._script.inlined[statement]
            text = text[: statement.head.start] + inlined + text[statement.end :]
        return text

    def _warnings(self) -> tuple[str, ...]:
        notes = sorted({(note.token.start, note.message) for note in self._notes})
        shown = [f"{self._source.place(start)}: {text}" for start, text in notes[:_MAX_WARNINGS]]
        if more := notes[_MAX_WARNINGS:]:
            shown.append(
                f"{self._source.place(more[0][0])}: {len(more)} more warnings from here on."
            )
        return tuple(shown)
