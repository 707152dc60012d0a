"""The way in: a model file or its text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from dsgesens.errors import ModelError
from dsgesens.readers.dynare.assembly import Assembly, Inputs
from dsgesens.readers.dynare.definition import ModelDefinition, Trace
from dsgesens.readers.dynare.macros import expand
from dsgesens.readers.dynare.script import Command
from dsgesens.readers.grammar.source import File, Source, read_text
from dsgesens.readers.grammar.tokens import Fault, Token
from dsgesens.readers.matlab.project import ProjectFiles

_MOST_REPEATS = 20  # that are compared with the first


def read_model(path: Path, **options: Any) -> ModelDefinition:
    """Read a `.mod` file, in any common encoding. The options are those of `parse_model`."""
    return parse_model(read_text(path), path.name, folder=path.absolute().parent, **options)


def parse_model(
    text: str,
    name: str = "model.mod",
    *,
    folder: Path | None = None,
    defines: Mapping[str, object] | None = None,
    values: Mapping[str, float] | None = None,
    optional_values: Mapping[str, float] | None = None,
    saved_values: Mapping[str, float] | None = None,
    external_steady_state: bool = False,
    ignore: Iterable[str] = (),
    freeze_assignments: bool = True,
    estimation: int | None = None,
    files: ProjectFiles | None = None,
    as_first_released: bool = False,
) -> ModelDefinition:
    """The model as it stands at the text's first `stoch_simul` or `estimation`.

    `defines` are macro variables. `values` win over every assignment to these parameters or MATLAB
    variables. So do `optional_values`, as from a saved workspace, but they rank below `values` and
    may hold names that the file has no use for. `saved_values`, as from Dynare's results, are
    optional values for the parameters that the file does not derive from others. With
    `external_steady_state`, the caller supplies the steady state and perhaps parameters, so their
    absence is no error. With `files`, MATLAB code reads those and no others. `ignore`,
    `freeze_assignments` and `estimation` are as for `load_model`.
    """
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    required = {key: float(value) for key, value in (values or {}).items()}
    pinned = {key: float(v) for key, v in (optional_values or {}).items() if math.isfinite(v)}
    pinned |= required
    try:
        source, warnings = expand(File(name, text, folder), defines or {})
        is_saved = files is not None
        inputs = Inputs(
            source,
            files or ProjectFiles(),
            is_saved,
            pinned,
            external_steady_state,
            frozenset(ignore),
            freeze_assignments,
            as_first_released,
        )
        with _placing_faults(source):
            assembly = Assembly(inputs)
            until = _chosen_command(assembly, estimation)
            if saved_values:
                roles = (Assembly(replace(inputs, until=until)) if until else assembly).roles()
                own = [name for name, is_derived in roles.items() if not is_derived]
                pinned = {name: saved_values[name] for name in own if name in saved_values} | pinned
                assembly = Assembly(inputs := replace(inputs, pinned=pinned))
            if until is None and estimation is None:
                assembly.inputs = replace(inputs, repeat=_differing_repeat(assembly))
            definition = _definition(assembly, required)
        definition = replace(definition, warnings=(*warnings, *definition.warnings))
        if until is None:
            return definition
        try:
            with _placing_faults(source):
                assembly = Assembly(replace(inputs, until=until))
                if estimation is None:
                    assembly.inputs = replace(assembly.inputs, repeat=_differing_repeat(assembly))
                later = _definition(assembly, ()) if assembly.script.is_reached else None
        except ModelError as error:
            return replace(definition, obstacle=str(error))
        if later is None:
            raise ModelError(f"{name} runs '{until.keyword}' fewer than {until.number} times.")
    except RecursionError:
        # Each kind of nesting has its own limit, but together they can still exhaust the stack.
        raise ModelError(f"{name}: its blocks, macros and expressions nest too deeply.") from None
    return replace(definition, at_estimation=replace(later, warnings=(*warnings, *later.warnings)))


def _chosen_command(assembly: Assembly, number: int | None) -> Command | None:
    """The command that estimates, if the model there may be another than the one to solve."""
    script = assembly.script
    if number is not None and script.estimation is None:
        raise ModelError(f"{assembly.inputs.source.main.name} has no 'estimation' to choose.")
    if script.estimation is None or not (script.diverges or (number or 1) > 1):
        return None
    return Command(script.estimation.word, number or 1)


def _differing_repeat(first: Assembly) -> tuple[Token, str] | None:
    """A later command that estimates something else than the first, and what differs."""
    last, head = first, first.script.estimation
    for number in range(2, _MOST_REPEATS):
        if head is None or not last.script.may_repeat:
            break
        choice = f"Choose one, as with --estimation {number} (estimation={number} in load_model)."
        try:
            last = Assembly(replace(first.inputs, until=Command(head.word, number)))
            if not last.script.is_reached:
                break
            ours, theirs = first.settings(), last.settings()
        except Fault as fault:
            return fault.token, f"{fault.message} So a later '{head.word}' may differ. {choice}"
        if changed := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
            message = f"This '{head.word}' differs from the first in {', '.join(changed[:4])}."
            return last.script.estimation or head, f"{message} {choice}"
    return None


class _Rerun:
    """In another process it reads the model again, from the text and the recorded files."""

    def __init__(self, inputs: Inputs, assembly: Assembly | None = None) -> None:
        self._inputs, self._assembly = inputs, assembly

    def _read(self) -> Assembly:
        if self._assembly is None:
            self._assembly = Assembly(self._inputs)
            self._assembly.definition(())  # the first trace settles how the code is read
        return self._assembly

    def trace(self, definition: ModelDefinition, values: Mapping[str, float]) -> Trace:
        return self._read().retrace(definition, values)

    def read(self, moved: Mapping[str, float], *, follow: bool = False) -> ModelDefinition:
        inputs = self._read().moving(moved)
        inputs = replace(inputs, freeze=inputs.freeze and not follow)
        with _placing_faults(inputs.source):
            assembly = Assembly(inputs)
            # Another branch may have given one of them its last value in another place.
            if (again := assembly.moving(moved)).moved != inputs.moved:
                assembly = Assembly(again)
            return _definition(assembly, ())

    def __reduce__(self) -> tuple[type, tuple[Inputs]]:
        return _Rerun, (replace(self._inputs, is_saved=True),)


def _definition(assembly: Assembly, required: Iterable[str]) -> ModelDefinition:
    definition = assembly.definition(required)
    script = assembly.script
    if script.uses_steady_state and script.steady.targets and not script.knows_targets:
        # The lines that use a steady state follow its targets, which are known only now.
        again = _definition(Assembly(assembly.moving({})), required)
        return replace(again, warnings=definition.warnings)
    may_differ = definition.runs_steady_code or definition.decisive or definition.evaluated_once
    return replace(definition, rerun=_Rerun(assembly.inputs, assembly) if may_differ else None)


@contextmanager
def _placing_faults(source: Source) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        place = source.place(fault.token.start, len(fault.token.text))
        raise ModelError(place.describe(fault.message)) from None
