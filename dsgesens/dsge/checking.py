"""Everything that can be said of a model, and of its data, without estimating."""

from __future__ import annotations

from typing import Any

from dsgesens.dsge.information import information
from dsgesens.dsge.model import Model
from dsgesens.dsge.observations import DataSource, mismatches, prepare_data
from dsgesens.dsge.sample import Sample
from dsgesens.errors import DataError, SolutionError, warn
from dsgesens.estimation.search import LogPosterior
from dsgesens.measures.identification import minimal_sets
from dsgesens.storage import without_nonfinite

_PERIODS_WITHOUT_DATA = 200


def check_model(model: Model, data: DataSource | None, **options: Any) -> dict[str, Any]:
    """Raises the first error that estimation or the audit would meet."""
    definition = model._definition
    model.solve()
    results: dict[str, Any] = {
        "model": model.name,
        **{role: getattr(model, role) for role in ("variables", "shocks", "observables")},
        "estimated": model.estimated,
        "calibrated": model.calibrated,
        "derived": [
            n
            for n in model.parameters.dropna().index
            if n not in model.estimated + model.calibrated
        ],
        "steady_state_checked": definition.check_steady_state
        or not definition.steady_state_is_given,
        **dict.fromkeys(
            ("periods", "loglikelihood", "logprior", "unidentified", "unidentified_estimates")
        ),
    }
    if not model.observables and data is None:
        return results

    at_start = model.with_parameters(model.starting_values)
    sample = _sample(model, data, options)
    density = at_start._density(sample, model.estimated + model.calibrated)
    if model.estimated:
        priors = all(parameter.prior for parameter in definition.estimated)
        search = LogPosterior.of(at_start._density(sample, model.estimated), posterior=priors)
        search.check_inside(model.starting_values.to_numpy(), "the starting value")
        results["logprior"] = at_start.log_prior() if priors else None
        for note in search.unbounded_priors():
            warn(note)
    value = density.value(density.values)
    if not sample.hypothetical:
        results |= {"periods": len(sample.values), "loglikelihood": value}
        for note in mismatches(density.evaluator, model._calibration.starts, sample):
            warn(note)
    try:
        matrix, count = information(density, density.values), len(model.estimated)
        blocks = {"unidentified": matrix, "unidentified_estimates": matrix[:count, :count]}
        for key, block in blocks.items():
            results[key] = [[density.names[i] for i in each] for each in minimal_sets(block)]
    except SolutionError as error:
        warn(f"Identification was not checked. {error}")
    for note in density.notes:
        warn(note)
    checked: dict[str, Any] = without_nonfinite(results)
    return checked


def _sample(model: Model, data: DataSource | None, options: dict[str, Any]) -> Sample:
    asked = data is not None or "datafile" in options or "sample" in options
    if asked or model._definition.options.datafile is not None:
        try:
            prepared = prepare_data(model._calibration, data, options)
            return Sample.of(prepared.frame, prepared.options)
        except DataError as error:
            if asked:
                raise
            warn(f"The model's own data were not checked. {error}")
    return model._without_data(_PERIODS_WITHOUT_DATA, options)
