"""Which parameters are estimated, calibrated or derived, and what values they have."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy

from dsgesens.arguments import check_known
from dsgesens.dsge.solver.evaluator import Evaluator, SteadyStateFunction, call_steady_state
from dsgesens.dsge.solver.lowering import is_derived
from dsgesens.dsge.solver.program import Program, lower
from dsgesens.dsge.solver.traces import TracedCode
from dsgesens.errors import DsgesensError, ModelError, SolutionError, suggestion
from dsgesens.estimation.priors import make_prior
from dsgesens.readers.dynare import pickling  # noqa: F401  (registers how a definition pickles)
from dsgesens.readers.dynare.definition import EstimatedParameter, ModelDefinition


@dataclass(frozen=True)
class Recipe:
    """With the definition's text, all that it takes to build the same calibration again."""

    loaded_with: Mapping[str, float]
    freeze_assignments: bool
    changes: Mapping[str, float] = field(default_factory=dict)
    # False for a fit of the first release, which took the values at the first `stoch_simul`, knew
    # no `prior_trunc`, and followed no parameter through `gamma` or `norminv`.
    at_estimation: bool = True
    estimation: int | None = None  # which of the file's commands


def starting_value(parameter: EstimatedParameter, assigned: float | None) -> float:
    if parameter.start is not None:
        return parameter.start
    try:
        prior = make_prior(parameter)
    except ModelError:  # as in Dynare, this stops the estimation, but not the solution
        stated = parameter.prior.mean if assigned is None and parameter.prior else assigned
        if stated is None:
            raise
        return stated
    if prior is not None:
        return prior.mean
    if assigned is None:
        raise ModelError(parameter.place.describe(f"{parameter.name} has no starting value."))
    return assigned


@dataclass(frozen=True)
class Calibration:
    definition: ModelDefinition
    recipe: Recipe
    values: Mapping[str, float]  # of the parameters that are not derived
    starts: Mapping[str, float]  # of the estimated ones
    loaded: Mapping[str, float]  # the values before any change
    function: SteadyStateFunction | None = None
    set_by_function: frozenset[str] = frozenset()
    true_targets: frozenset[str] = frozenset()
    computed: frozenset[str] = frozenset()  # from others, by a loop or a function with no formula
    # At the `loaded` values, by `loglinear`. Calibrations that differ only in values share it.
    _origins: dict[bool, Evaluator] = field(default_factory=dict)
    _unchanged: Calibration | None = None  # as it was loaded

    @classmethod
    def build(
        cls, definition: ModelDefinition, recipe: Recipe, function: SteadyStateFunction | None
    ) -> Calibration:
        values = {n: float(e) for n, e in definition.assignments.items() if e.is_Number}
        starts = {}
        for parameter in definition.estimated:
            name = parameter.name
            given = recipe.loaded_with.get(name)
            starts[name] = starting_value(parameter, values.get(name)) if given is None else given
            if name not in values or ("SE_" in definition.prefix(name) and values[name] == 0):
                values[name] = starts[name]
        result = cls(definition, replace(recipe, changes={}), values, starts, values)
        if function is not None:
            result = result._with_function(function)
        if definition.targets:
            result = replace(result, true_targets=result._true_targets())
        if definition.line_guards:
            result = replace(result, computed=result._computed())
        return result.given(recipe.changes)

    def _computed(self) -> frozenset[str]:
        """The parameters that are plain numbers in the file's lines, yet move with another."""
        program = self.program()
        code, x = program.code, self.evaluator().values[program.inputs]
        assert code is not None
        try:
            rough = np.flatnonzero(code.rough(x))
            slopes = np.nan_to_num(code.tangents(x, np.eye(len(x))[:, rough]))
        except SolutionError:
            return frozenset()
        return frozenset(
            str(name)
            for (field, name), row in zip(code.results, slopes, strict=True)
            if field == "steady_parameters"
            and any(program.free[i] != name for i in rough[row != 0])
        )

    def _true_targets(self) -> frozenset[str]:
        """The targets that can move, and move a parameter, while the equations still hold."""
        at_start = replace(self, values={**self.values, **self.starts})
        base = self if math.isfinite(sum(self._set_by_code())) else at_start
        found = set(self.recipe.loaded_with)
        for name in self.definition.targets:
            for factor in (1.01, 0.99):
                moved = replace(base, values={**base.values, name: base.values[name] * factor})
                pairs = list(zip(base._set_by_code(), moved._set_by_code(), strict=True))
                if any(abs(new - old) > 1e-7 * abs(old) for old, new in pairs):
                    found |= set() if moved.evaluator().formulas_fail() else {name}
                    break
        return frozenset(found)

    def _set_by_code(self) -> list[float]:
        return [self.parameters[name] for name in self.definition.steady_parameters]

    def changed(self, changes: Mapping[str, float]) -> Calibration:
        self.check_names(changes, free=False)
        starts = {name: changes.get(name, start) for name, start in self.starts.items()}
        recipe = replace(self.recipe, changes={**self.recipe.changes, **changes})
        unchanged = self._unchanged or (self if changes else None)
        return replace(self._freed(changes), starts=starts, recipe=recipe, _unchanged=unchanged)

    def given(self, changes: Mapping[str, float]) -> Calibration:
        """As `changed`, but the file is read again if its lines may now decide otherwise."""
        changed, origin = self.changed(changes), self._unchanged or self
        rerun = origin.definition.rerun
        if rerun is None or self.definition.decisive.isdisjoint(changes):
            return changed
        definition = rerun.read(changed.recipe.changes)
        warnings = tuple(dict.fromkeys([*origin.definition.warnings, *definition.warnings]))
        recipe = replace(self.recipe, changes={})
        fresh = Calibration.build(replace(definition, warnings=warnings), recipe, self.function)
        fresh = fresh.changed(changed.recipe.changes)
        starts = {name: changed.starts.get(name, start) for name, start in fresh.starts.items()}
        return replace(fresh, starts=starts, _unchanged=origin)

    def evaluated_once(self) -> list[str]:
        """The parameters in use that may be assigned from an estimate, and do not follow it."""
        return [name for name in self.definition.evaluated_once if name in self.program().used]

    def choices(self) -> dict[str, object]:
        """The options in force that tell this model from others with the same text."""
        definition = self.definition
        found = {
            "ignore": sorted(definition.ignored),
            "estimation": self.recipe.estimation,
            "endogenous_prior": definition.endogenous_prior,
            "heteroskedastic_filter": bool(definition.heteroskedastic),
        }
        return {name: value for name, value in found.items() if value}

    def following(self) -> Calibration:
        """The same, but with parameters that follow the estimates that they are assigned from."""
        assert self.definition.rerun is not None
        definition = self.definition.rerun.read({}, follow=True)
        recipe = replace(self.recipe, freeze_assignments=False)
        return Calibration.build(definition, recipe, self.function)

    def check_code(self) -> None:
        """Refuse these values if a new run of the MATLAB code would give another model."""
        definition, program = self.definition, self.program()
        if not (definition.runs_steady_code or definition.line_guards):
            return
        results = [("steady_parameters", name) for name in definition.parameters]
        results += [("steady_state", name) for name in definition.variables]
        code = program.code or TracedCode(definition, results)
        x = self.evaluator().values[program.inputs]
        tolerance = 1e-2 if definition.rounds else 1e-6
        for (_, name), ours, fresh in zip(code.results, code(x), code.fresh(x), strict=True):
            if abs(ours - fresh) > tolerance * (abs(fresh) + 1e-2):
                raise SolutionError(
                    f"{definition.name}: at these estimates a new run of the MATLAB code gives "
                    f"{name} = {fresh:.6g}, but the search has used {ours:.6g}. Its result may "
                    "hang on a solver's guess or on a loop's count. Make that unique, or pass a "
                    "Python function as steady_state=."
                )

    def _freed(self, values: Mapping[str, float]) -> Calibration:
        """A copy with these values. A derived parameter among them stops following the others."""
        result = replace(self, values={**self.values, **values})
        derived = {n: sympy.S.NaN for n in values if is_derived(self.definition, n)}
        if not derived:
            return result
        assignments = {**self.definition.assignments, **derived}  # `values` has the numbers
        definition = replace(self.definition, assignments=assignments)
        followers = replace(self, values=self.loaded).parameters
        loaded = {**self.loaded, **{name: followers[name] for name in derived}}
        return replace(result, definition=definition, loaded=loaded, _origins={})

    def _with_function(self, function: SteadyStateFunction) -> Calibration:
        definition = self.definition
        returned = call_steady_state(function, dict(self.parameters))
        # A function may hand back the parameters that it was given, changed or not.
        sets = frozenset(n for n, v in returned.items() if self.parameters.get(n, v) != v)
        unknowns = definition.variables + definition.auxiliary
        for name in returned:
            if name not in (*unknowns, *definition.parameters):
                raise ModelError(
                    f"The steady-state function returned '{name}', which is no variable or "
                    f"parameter.{suggestion(name, (*unknowns, *definition.parameters))}"
                )
        result = self._freed({n: self.parameters[n] for n in returned if n in self.parameters})
        definition = replace(
            result.definition,
            steady_state={n: e for n, e in definition.steady_state.items() if n not in returned},
            steady_state_is_given=all(name in returned for name in unknowns),
        )
        result = replace(
            result, definition=definition, function=function, set_by_function=sets, _origins={}
        )
        for name in definition.parameters:
            if name in result.program().used and math.isnan(result.parameters[name]):
                raise ModelError(
                    f"{definition.declared_at.get(name, definition.name)}: the parameter {name} "
                    "has no value, and the steady-state function does not set it."
                )
        return result

    def program(self, loglinear: bool = False) -> Program:
        return self._origin(loglinear).program

    def evaluator(self, loglinear: bool = False) -> Evaluator:
        origin = self._origin(loglinear)
        return replace(Evaluator.at(origin.program, self.values, self.function), origin=origin)

    def _origin(self, loglinear: bool) -> Evaluator:
        if loglinear not in self._origins:
            program = lower(self.definition, loglinear)
            self._origins[loglinear] = Evaluator.at(program, self.loaded, self.function)
        return self._origins[loglinear]

    @cached_property
    def outgrows_formulas(self) -> bool:
        """Whether the given steady state solved the model as loaded, and does so no longer."""
        if self._unchanged is None or not self.evaluator().formulas_fail():
            return False
        return not self._unchanged.evaluator().formulas_fail()

    def solving(self, loglinear: bool = False) -> Evaluator:
        """For an estimate or a shifted calibration: it searches where the formulas give out."""
        evaluator = self.evaluator(loglinear)
        return evaluator.searching() if self.outgrows_formulas else evaluator

    @cached_property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value in the equations; NaN for one that has none."""
        evaluator, program = self.evaluator(), self.program()
        try:
            return evaluator.parameters(evaluator.inputs())
        except SolutionError:
            if program.code is None:
                raise
        unset = dict.fromkeys(self.definition.steady_parameters, math.nan)
        return program.code.on_entry(evaluator.values[program.inputs]) | unset

    def is_convention(self, name: str) -> bool:
        """A standard deviation of 1 sets a shock's units, and one of 0 switches the shock off.

        Nor is a number in the steady state's code a choice, unless it is a true target.
        """
        unit = self.values.get(name) in (0.0, 1.0) and "SE_" in self.definition.prefix(name)
        is_idle = name in self.definition.targets and name not in self.true_targets
        return (unit and name not in self.starts) or is_idle

    def calibrated(self) -> list[str]:
        used = self.program().used
        return [
            name
            for name in self.definition.parameters
            if name in self.values
            and name not in (*self.starts, *self.set_by_function)
            and (name in used or name not in self.definition.steady_parameters)
            and (name not in self.computed or name in self.recipe.changes)
            and not self.is_convention(name)
        ]

    def check_names(self, names: Collection[str], free: bool = True) -> None:
        """With `free`, the parameters must have a value of their own to differentiate by."""
        definition = self.definition
        check_known(names, definition.parameters, f"a parameter of {definition.name}")
        for name in names:
            overwritten = name in definition.steady_parameters and name not in self.program().used
            if overwritten or name in self.set_by_function:
                raise DsgesensError(
                    f"{name} is set with the steady state, so it has no value of its own. Use the "
                    "parameters that it is computed from."
                )
            if free and is_derived(definition, name):
                raise DsgesensError(
                    f"{name} is derived from other parameters. Use those, or give it a value of "
                    f"its own with --set {name}=... or with_parameters."
                )
            if free and name not in self.values:
                raise DsgesensError(f"The parameter {name} has no value.")

    def noting(self, notes: Sequence[str]) -> Calibration:
        warnings = (*self.definition.warnings, *notes)
        return replace(self, definition=replace(self.definition, warnings=warnings))

    def notes(self) -> list[str]:
        notes = list(self.definition.warnings)
        if rough := self._rough_estimates():
            notes.append(
                f"{self.definition.name}: the MATLAB code has no formula in "
                f"{', '.join(rough)}, as it bisects, rounds or branches at this very value. It is "
                "run again for each value and differenced, which is slow. Use fzero or fsolve."
            )
        return notes

    def _rough_estimates(self) -> list[str]:
        program = self.program()
        if program.code is None or not self.starts:
            return []
        try:
            rough = program.code.rough(self.evaluator().values[program.inputs])
        except SolutionError:
            return []
        return [n for n, flag in zip(program.free, rough, strict=True) if flag and n in self.starts]
