"""Checks the equations, and joins them and the file's values into a `ModelDefinition`."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePath
from typing import Any, TypeVar

import sympy

from dsgesens.errors import ModelError, Place, SolutionError, going_without, suggestion, way_on
from dsgesens.readers.dynare import options
from dsgesens.readers.dynare.calibration import Assignments, is_nonfinite, ways_out
from dsgesens.readers.dynare.definition import (
    Equation,
    EstimatedParameter,
    EstimationOptions,
    Guard,
    ModelDefinition,
    ShockPeriods,
    Trace,
)
from dsgesens.readers.dynare.equations import ModelBlock, Row
from dsgesens.readers.dynare.estimation import Estimate
from dsgesens.readers.dynare.levels import Levels
from dsgesens.readers.dynare.lowering import Lowering
from dsgesens.readers.dynare.macros import FILE_OPTIONS
from dsgesens.readers.dynare.reporting import read_requests
from dsgesens.readers.dynare.script import Command, Script
from dsgesens.readers.dynare.steady_code import Target
from dsgesens.readers.dynare.structures import ModelRun
from dsgesens.readers.dynare.workspace import Moved
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.declarations import REFUSED, Declarations
from dsgesens.readers.grammar.source import Source, find_file
from dsgesens.readers.grammar.statements import Scanner, Statement
from dsgesens.readers.grammar.terms import Rewriter, Term
from dsgesens.readers.grammar.tokens import MAX_STATES, MAX_VARIABLES, Fault, Token, Unsupported
from dsgesens.readers.matlab.interpreter import Interpreter
from dsgesens.readers.matlab.project import Project, ProjectFiles


def check_supported(statements: Sequence[Statement], declared: Declarations) -> None:
    for statement in statements:
        if statement.keyword in REFUSED:
            feature = f"{REFUSED[statement.keyword]} ('{statement.head.text}')"
            raise Fault(statement.head, f"{feature} is not supported.")
    for kinds, noun in ((("var",), "variables"), (("varexo", "varexo_det"), "shocks")):
        names = declared.names(*kinds)
        if len(names) > MAX_VARIABLES:
            message = f"The model has {len(names):,} {noun}; the limit is {MAX_VARIABLES:,}."
            raise Fault(declared.tokens[names[MAX_VARIABLES]], message)


def checked_observables(declared: Declarations) -> list[str]:
    names = Counter(declared.require(token, "var") for token in declared.observables)
    for token in declared.observables[::-1]:
        if names[token.text] > 1:
            raise Fault(token, f"'{token.text}' is listed twice in 'varobs'.")
    return list(names)


def check_equations(model: ModelBlock, rows: Sequence[Row]) -> None:
    declared, head = model.declared, model.head
    assert head is not None
    variables = declared.names("var")
    lags: dict[str, int] = {}
    leads: dict[str, int] = {}
    for term in terms.walk(row.residual for row in rows):
        if term.op == "timed":
            name, lead = term.data
            lags[name] = max(lags.get(name, 0), -lead)
            leads[name] = max(leads.get(name, 0), lead)
    absent = [name for name in variables if name not in lags]
    count = len(rows) - len(model.auxiliary)
    if count != len(variables) or not count:
        message = f"The model has {_counted(len(variables), 'variable')} but "
        message += f"{_counted(count, 'equation')}."
        if absent:
            message += f" In no equation: {', '.join(absent[:8])}."
        raise Fault(head, message)
    if absent:
        raise Fault(declared.tokens[absent[0]], f"The variable '{absent[0]}' is in no equation.")
    states = sum(lags.values()) + sum(leads.values()) + len(model.auxiliary)
    if states > MAX_STATES:
        message = f"The leads and lags need {states:,} states; the limit is {MAX_STATES:,}."
        raise Fault(head, message)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _guards(found: Iterable[tuple[Term, float]], lower: Lowering) -> tuple[Guard, ...]:
    """Of terms with the values that they had. What is only `held` needs no second run."""
    values = {term: value for term, value in found if term.op != "held"}
    varying = terms.containing(values, lambda term: term.op == "parameter")
    return tuple(
        Guard(lower(term), value, term.op in ("searched", "converging"), term.op == "converging")
        for term, value in values.items()
        if term in varying
    )


Key = TypeVar("Key")
_MODEL_STATEMENTS = ("model", "model_options", "model_remove", "model_replace")
_MAX_WARNINGS = 30
_REPEAT = "later_estimation"  # for `ignore`
# What the first release evaluated once, without following parameters through it
_ONCE_IN_FIRST_RELEASE = frozenset({"gamma", "gammaln", "factorial", "norminv"})


@dataclass(frozen=True)
class Inputs:
    source: Source
    files: ProjectFiles  # filled in as they are read
    is_saved: bool  # whether those files are all there are
    pinned: Mapping[str, float]
    external: bool  # whether a Python function gives the steady state
    ignored: frozenset[str] = frozenset()
    freeze: bool = True  # as for `Assignments`
    as_first_released: bool = False
    until: Command | None = None  # as for `Script`
    repeat: tuple[Token, str] | None = None  # a later command that estimates, and what it changes
    moved: Mapping[str, Moved] = field(default_factory=dict)
    targets: Mapping[str, Target] | None = None  # as for `Script`


class Assembly:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self._source = source = inputs.source
        self._notes: list[Fault] = []
        self._declared = declared = Declarations()
        self._statements = Scanner(source.text, declared, self._notes).scan()
        check_supported(self._statements, declared)
        self._model = self._read_model()
        self._space = ModelRun(
            source, self._project(), self._notes, declared, inputs.pinned, inputs.moved
        )
        if inputs.as_first_released:
            self._space.evaluated_once = _ONCE_IN_FIRST_RELEASE
        self.script = Script(
            self._space, self._statements, not inputs.external, inputs.until, inputs.targets
        )
        self._state = self.script.run()
        self._estimates = self.script.estimated.usable()
        self._calibration = Assignments(self._space, self._state, self._estimates, inputs.freeze)
        self._lower = Lowering()

    def _project(self) -> Project:
        folder = None if self.inputs.is_saved else self._source.main.folder
        return Project(folder, self.inputs.files)

    def _read_model(self) -> ModelBlock:
        first_line = FILE_OPTIONS.match(self._source.text)
        strict = not (first_line and "nostrict" in first_line[1])
        code = Interpreter(self._source, self._project(), [])
        code.run([statement for statement in self._statements if statement.head.text == "addpath"])
        model = ModelBlock(self._declared, self._notes, code, strict=strict)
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

    def settings(self) -> dict[str, str]:
        """All that one command's estimate depends on, by a name that the user would know."""
        state, script = self._state, self.script
        estimated = {line.name: (line.lower, line.upper, line.prior) for line in self._estimates}
        found: dict[str, object] = {
            **vars(self._options()[0]),
            **dict.fromkeys(self._unsupported(), True),
            **{key: options.setting(self._space, key, 0) for key in options.SWITCHES},
            "prior_trunc": options.prior_truncation(self._space, self._space.options),
            "estimated_params": sorted(estimated.items()),
            **{n: cell.value for n, cell in state.cells.items() if n not in estimated},
            "shocks": [(p.correlation or p.covariance).value for p in state.pairs.values()],
            "heteroskedastic_shocks": {key: t.value for key, t in state.heteroskedastic.items()},
            "observation_trends": list(script.trends),
            "method_of_moments": script.moments and replace(script.moments, mode_file=None),
        }
        return {name: repr(value) for name, value in found.items()}

    @cached_property
    def _levels(self) -> Levels:
        return Levels(self._model, self.script, self._calibration)

    def roles(self) -> dict[str, bool]:
        """Of each parameter, whether a saved value is no assignment. Values may be lacking."""
        declared, calibration = self._declared, self._calibration
        calibration.covariance(declared.names("varexo"), of_shocks=True)
        calibration.covariance(checked_observables(declared), of_shocks=False)
        roles = {}
        for name in calibration.names:
            parts = {term.op for term in terms.walk([calibration.values.get(name, terms.ZERO)])}
            roles[name] = "parameter" in parts and "gap" not in parts
        if self.inputs.freeze:  # what is assigned from them came from their values in the file
            roles |= {line.name: True for line in self._estimates}
        with suppress(Fault):
            roles |= dict.fromkeys(self._levels.parameters, True)
        return roles

    def definition(self, required: Iterable[str]) -> ModelDefinition:
        """The given values named in `required` must each be of use to the file."""
        declared, calibration, script = self._declared, self._calibration, self.script
        dynamic, static = self._model.systems()
        check_equations(self._model, dynamic)
        observables = checked_observables(declared)
        self._check_measurement_errors(observables)
        shocks = calibration.covariance(declared.names("varexo"), of_shocks=True)
        errors = calibration.covariance(observables, of_shocks=False)
        steady = self._levels
        targets = {n: t.token for n, t in script.steady.targets.items() if n == t.symbol.data}
        levels, steady_parameters = steady.values, steady.parameters
        trends = self._trends(steady)
        sizes = self._heteroskedastic()
        values_used = self._values_used(required)
        values = calibration.usable_values()

        self._put_in_infinite_values(dict.fromkeys([*dynamic, *static]), steady_parameters)
        residuals = [row.residual for row in (*dynamic, *static)]
        others: dict[Any, Term] = {**levels, **steady_parameters, **trends, **shocks, **errors}
        others |= sizes
        self._require_values(residuals, {*values, *steady_parameters})
        self._require_values(others.values(), values)
        self._require_finite([*dynamic, *static], others)

        chosen, mode_file = self._options()
        if self.inputs.repeat:
            self._notes.append(Unsupported(self.inputs.repeat[0], _REPEAT, self.inputs.repeat[1]))
        endogenous_prior = self._is_on("endogenous_prior", "endogenous_prior")
        at = script.estimation or self._statements[-1].head
        saved_data = options.saved_data(self._space, chosen.datafile, at)
        equations = {row: self._equation(row) for row in (*dynamic, *static)}
        on_lines = [(calibration.resolve(term), term.value) for term in script.guards]
        held = [term for term in steady.guards if term.op == "held"]
        nocheck = options.setting(self._space, "steadystate.nocheck", 0)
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
            steady_state_is_given=steady.is_given,
            steady_parameters=self._lowered(steady_parameters),
            check_steady_state=not (nocheck or chosen.diffuse_filter),
            shock_covariance=self._lowered(shocks),
            measurement_covariance=self._lowered(errors),
            trends=self._lowered(trends),
            heteroskedastic=self._lowered(sizes),
            endogenous_prior=endogenous_prior,
            guards=_guards(((term, term.value) for term in steady.guards), self._lower),
            line_guards=_guards(on_lines, self._lower),
            runs_steady_code=steady.runs_code,
            decisive=frozenset(calibration.free_behind([*(term for term, _ in on_lines), *held])),
            rounds=any(t.op == "held" and t.data for t in (*steady.guards, *script.guards)),
            evaluated_once=tuple(calibration.evaluated_once(script.guards)),
            targets=tuple(targets),
            files=self.inputs.files,
            search_path=tuple(self._space.project.folders),
            saved_data=saved_data,
            locals=self._lower.locals,
            estimated=tuple(self._estimated(line, values) for line in self._estimates),
            options=chosen,
            tex_names=declared.tex_names,
            long_names=declared.long_names,
            declared_at={name: self.place(declared.tokens[name]) for name in declared.kinds}
            | {label: self.place(token) for label, token in targets.items()},
            warnings=self._warnings(),
            obstacle=self._obstacle(),
            unsupported=self._unsupported(),
            ignored=self.inputs.ignored,
            values_used=values_used,
            command=script.estimation.word if script.estimation else None,
            mode_file=mode_file,
            moments=script.moments,
            reporting=read_requests(self._statements, script.ran, declared, self.place),
        )

    def _trends(self, steady: Levels) -> dict[str, Term]:
        resolve = self._calibration.resolve
        return {name: steady.settle(resolve(term)) for name, term in self.script.trends.items()}

    def retrace(self, definition: ModelDefinition, values: Mapping[str, float]) -> Trace:
        count, lower = len(self._notes), Lowering("'")
        try:
            steady = Levels(self._model, self.script, self._calibration, values)
        except Fault as fault:
            raise SolutionError(self.place(fault.token).describe(fault.message)) from None
        finally:
            del self._notes[count:]
        failure, results = None, [steady.values, steady.parameters, self._trends(steady)]
        if gap := steady.failure:
            failure = self.place(gap.token).describe(f"There is no steady state: {gap.reason}")
            results = [{}, {}, {}]
        levels, parameters, trends = (
            {name: lower(term) for name, term in entries.items()} for entries in results
        )
        guards = _guards(((term, term.value) for term in steady.guards), lower)
        traced = replace(
            definition,
            steady_state=levels,
            steady_parameters=parameters,
            trends=trends,
            guards=guards,
            locals={**definition.locals, **lower.locals},
        )
        recurs = gap is not None and not re.search(r"\d|cannot|unknown", gap.reason)
        return Trace(traced, failure, steady.numbers, recurs)

    def moving(self, values: Mapping[str, float]) -> Inputs:
        """What gives these parameters these last values, in the file as it has been read here."""
        cells, written_at = self._state.cells, self._space.written_at
        frozen = {line.name for line in self._estimates if self.inputs.freeze}
        pinned = {n: x if n in frozen else values.get(n, x) for n, x in self.inputs.pinned.items()}
        found = {}
        for name in (values.keys() & cells.keys()) - frozen - pinned.keys():
            places = {self._source.place(token.start) for token in written_at[cells[name]]}
            earlier = self.inputs.moved[name].places if name in self.inputs.moved else ()
            found[name] = Moved(values[name], frozenset(places.union(earlier)))
        targets = {}
        for label, target in self.script.steady.targets.items():
            name, value = target.symbol.data, target.symbol.value
            symbol = Term("parameter", name, value=values.get(name, value))
            targets[label] = target._replace(symbol=symbol)
        moved = {**self.inputs.moved, **found}
        return replace(self.inputs, pinned=pinned, moved=moved, targets=targets)

    def _options(self) -> tuple[EstimationOptions, str | None]:
        """Those of the command that estimates, and its mode file."""
        space, script = self._space, self.script
        options.check_options(space, space.options)
        restrictions = f"{PurePath(self._source.main.name).stem}_prior_restrictions.m"
        if self._estimates and find_file(space.folder, restrictions):
            token = script.estimation or self._estimates[0].token
            options.unsupported(space, token, "prior_restrictions", f"The prior in {restrictions}")
        if script.moments and script.estimation and script.estimation.word != "estimation":
            return script.moments.options, script.moments.mode_file
        chosen = options.estimation_options(space, space.options)
        if chosen.loglinear and not script.filters:
            is_for_responses = space.options["loglinear"][0].word == "loglinear"
            chosen = replace(chosen, loglinear=not is_for_responses)
        return chosen, options.mode_file(space, space.options)

    def _is_on(self, option: str, feature: str) -> bool:
        """Whether the file asks for a feature that is honoured, and the user has not ignored it."""
        if not options.option_value(self._space, self._space.options, option):
            return False
        if feature in self.inputs.ignored:
            self._notes.append(Unsupported(self._space.options[option][0], feature, ""))
        return feature not in self.inputs.ignored

    def _heteroskedastic(self) -> dict[ShockPeriods, Term]:
        sizes = self._space.state.heteroskedastic
        if not self._is_on("heteroskedastic_filter", "heteroskedastic_shocks"):
            return {}
        return {periods: self._calibration.resolve(size) for periods, size in sizes.items()}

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

    def _values_used(self, required: Iterable[str]) -> dict[str, float]:
        space = self._space
        used = space.helpers_used.intersection([*space.helpers, *space.pinned])
        fields = [name for name in space.pinned if name.partition(".")[0] in used]
        known = dict.fromkeys([*self._calibration.names, *used, *fields])
        for name in required:
            if name not in known:
                hint = suggestion(name, known)
                raise ModelError(f"{self._source.main.name} has no parameter '{name}'.{hint}")
        return {name: value for name, value in self._space.pinned.items() if name in known}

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
        if self.inputs.external:
            lacking = [name for name in lacking if not self._declared.kind(name)]
        estimated = self.script.estimated
        if estimated.defect and any(line.name in lacking for line in estimated.lines.values()):
            raise estimated.defect
        self._calibration.require(lacking, self._declared.tokens | self._model.uses)

    def _require_finite(self, rows: Sequence[Row], others: Mapping[object, Term]) -> None:
        roots = [*(row.residual for row in rows), *others.values()]
        undefined = terms.containing(roots, is_nonfinite)
        message = "holds a constant that is not a finite real number, such as 1/0 or log(-1)."
        for row in rows:
            if row.residual in undefined:
                raise Fault(row.token, f"This equation {message}")
        for key, term in others.items():
            name = key if isinstance(key, str) else "the covariance"
            if term.gap:
                cause = f"{self._calibration.explain(term.gap)} {ways_out('name')}"
                raise Fault(term.gap.token, f"The value of '{name}' is unknown: {cause}")
            if term in undefined:
                token = self._declared.tokens.get(name) or rows[0].token
                raise Fault(token, f"The value given for '{name}' {message}")

    def _estimated(self, line: Estimate, values: Mapping[str, Term]) -> EstimatedParameter:
        start = line.start
        if start is None and (self.script.estimated.use_calibration or line.prior is None):
            cell = values.get(line.name)
            start = cell.value if cell and math.isfinite(cell.value) else None
            is_zero = start == 0 and line.prior and line.prior.shape == "inv_gamma1"
            start = None if is_zero and len(line.subjects) == 1 else start
            if start is None and line.prior is None and len(line.subjects) == 2:
                start = 0.0
        if start is None and line.prior is None:
            raise Fault(line.token, f"'{line.name}' needs a starting value, a prior or a value.")
        place = self.place(line.token)
        cut = options.prior_truncation(self._space, self._space.options)
        return EstimatedParameter(line.name, start, line.lower, line.upper, line.prior, place, cut)

    def _standalone_text(self) -> str:
        text = self._source.text
        for (start, end), inlined in sorted(self._space.inlined.items(), reverse=True):
            text = text[:start] + inlined + text[end:]
        return text

    def _unsupported(self) -> frozenset[str]:
        return frozenset(note.feature for note in self._notes if isinstance(note, Unsupported))

    def _obstacle(self) -> str | None:
        found = (note for note in self._notes if isinstance(note, Unsupported))
        ranked = sorted(found, key=lambda note: note.token.start)
        left = [note for note in ranked if note.feature not in self.inputs.ignored]
        if not left:
            return None
        firsts = {note.feature: note for note in left[::-1]}
        notes = sorted(firsts.values(), key=left.index)[:_MAX_WARNINGS]
        lines = [self.place(note.token).describe(note.message) for note in notes]
        return "\n".join([*lines, way_on(*(note.feature for note in notes))])

    def _as_warning(self, note: Fault) -> str | None:
        if not isinstance(note, Unsupported):
            return note.message
        if note.feature in self.inputs.ignored:
            return f"{going_without(note.feature)} {note.message}".rstrip()
        return note.message if note.alters_solution else None

    def _warnings(self) -> tuple[str, ...]:
        texts = ((note.token.start, self._as_warning(note)) for note in self._notes)
        notes = sorted({(start, text) for start, text in texts if text})
        shown = [f"{self._source.place(start)}: {text}" for start, text in notes[:_MAX_WARNINGS]]
        if more := notes[_MAX_WARNINGS:]:
            place = self._source.place(more[0][0])
            shown.append(f"{place}: {len(more)} more warnings from here on.")
        return tuple(dict.fromkeys(shown))
