"""From every released format of a saved fit to the current one. docs/formats.md describes them.

It is in this package because old DSGE fits have to be read as models before they can be migrated.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from dsgesens.arguments import name_list, named_values
from dsgesens.dsge.calibration import Calibration, Recipe
from dsgesens.readers.dynare import parse_model
from dsgesens.readers.dynare.definition import PRIOR_TRUNC, ModelDefinition
from dsgesens.readers.matlab.project import ProjectFiles

Stored = dict[str, Any]


def with_later_keys(stored: Stored) -> Stored:
    """A fit of any kind, with the results that its release may not have saved."""
    if stored.get("kind") == "pseudo_terminal_fits":
        return stored | {method: with_later_keys(stored[method]) for method in ("full", "robust")}
    is_likelihood = stored.get("criterion") == "maximum likelihood"
    return {
        "loglikelihood": stored["objective"] if is_likelihood else None,
        "logposterior": stored["objective"] if stored["method"] == "mode" else None,
        "log_data_density": None,
        "other_optima": [],
        "covariance": None,
    } | stored


def migrated_fit(stored: Stored, has_function: bool) -> Stored:
    """A DSGE fit in the current version, with the model as it was estimated."""
    objective = stored["logposterior" if stored["method"] == "mode" else "loglikelihood"]
    stored = with_later_keys({"objective": objective, "search": {}} | stored)
    version, source = stored["version"], stored["source"]
    if version >= 3:
        return stored
    source = {"files": {}, "at_estimation": False, "estimation": None} | source
    stored["source"] = source | {"freeze_assignments": False, "ignore": []}
    definition = estimated_definition(stored, has_function)
    stored["source"]["ignore"] = _unhonoured(stored, definition)
    if source["freeze_assignments"]:  # which made a number of every derived parameter
        recipe = replace(stored_recipe(stored), freeze_assignments=True, changes={})
        loaded = Calibration.build(definition, recipe, None)
        frozen = {name: loaded.parameters[name] for name in loaded.program().followers}
        stored["source"]["changes"] = frozen | source["changes"]
    if version == 1:
        stored["warnings"] = [*stored["warnings"], *_changes_since_version_1(stored, has_function)]
    return stored


def stored_recipe(stored: Stored) -> Recipe:
    source = stored["source"]
    return Recipe(
        named_values("loaded_with", source["loaded_with"]),
        source["freeze_assignments"],
        named_values("changes", source["changes"]),
        bool(source["at_estimation"]),
        source["estimation"],
    )


def estimated_definition(stored: Stored, has_function: bool) -> ModelDefinition:
    """The model of a fit. One that was first saved in version 1 is read as it was then."""
    read = _read(stored, has_function)
    if stored["source"]["at_estimation"]:
        return read.at_estimation or read
    lines = tuple(replace(line, truncation=PRIOR_TRUNC) for line in read.estimated)
    return replace(read, estimated=lines, at_estimation=None, obstacle=None)


def _read(stored: Stored, has_function: bool) -> ModelDefinition:
    source, recipe = stored["source"], stored_recipe(stored)
    return parse_model(
        source["text"],
        stored["model"],
        values=recipe.loaded_with,
        external_steady_state=has_function,
        ignore=name_list("ignore", source["ignore"]),
        freeze_assignments=recipe.freeze_assignments,
        estimation=recipe.estimation,
        files=ProjectFiles.from_json(source["files"]),
        as_first_released=not recipe.at_estimation,
    )


def _unhonoured(stored: Stored, definition: ModelDefinition) -> list[str]:
    """The features of the model and the data that releases before version 3 ignored."""
    ignore = list(definition.unsupported)
    if definition.endogenous_prior:
        ignore.append("endogenous_prior")
    if definition.heteroskedastic:
        ignore.append("heteroskedastic_shocks")
    if any("misses a drift or a mean" in note for note in stored["warnings"]):
        ignore.append("drift")
    series = stored["data"]["series"]
    return ignore + [name for name, values in series.items() if all(x is None for x in values)]


def _changes_since_version_1(stored: Stored, has_function: bool) -> list[str]:
    then, kept = _read(stored, has_function), "It is opened as it was estimated."
    now = then.at_estimation or then
    changes = {
        f"took the values at the first stoch_simul, not at estimation. {kept}": now.obstacle
        or (then.assignments, then.shock_covariance) != (now.assignments, now.shock_covariance),
        f"ignored prior_trunc. {kept}": any(
            line.prior and line.truncation != PRIOR_TRUNC for line in now.estimated
        ),
        "centred the trend of a series with missing values wrongly. Its estimates do not maximise "
        "the corrected likelihood, which an audit uses.": stored["options"]["prefilter"]
        and any(None in stored["data"]["series"][name] for name in then.trends),
    }
    return [
        f"This fit is from a release that {change} Estimate the model file again."
        for change, applies in changes.items()
        if applies
    ]
