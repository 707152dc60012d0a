"""Priors for calibrated parameters that are to be estimated too."""

from __future__ import annotations

from dataclasses import replace

from dsgesens.errors import DsgesensError, ModelError, Place
from dsgesens.estimation.priors import make_prior
from dsgesens.language import parse_model
from dsgesens.language.definition import EstimatedParameter

_SPREAD = 0.2
_HOST_MODEL = "var y; parameters p; model; y = p; end;"


def default_prior(value: float) -> str:
    """Centred on the value. It keeps a positive value positive, and a share a share."""
    if 0 < value < 1:
        return f"beta_pdf, {value!r}, {_SPREAD * min(value, 1 - value):.4g}"
    shape = "gamma_pdf" if value > 0 else "normal_pdf"
    return f"{shape}, {value!r}, {_SPREAD * abs(value) or 0.1:.4g}"


def freed_parameter(name: str, fields: str) -> EstimatedParameter:
    """`fields` is what follows the name on a line of `estimated_params`."""
    problem = DsgesensError(
        f"The prior of {name}, {fields!r}, cannot be read. Write it as in estimated_params: "
        "'beta_pdf, 0.025, 0.005' is a shape, a mean and a standard deviation."
    )
    if not isinstance(fields, str) or set(fields.rstrip("; ")) & set(";@\n\r"):
        raise problem
    text = f"{_HOST_MODEL}\nestimated_params; p, {fields.rstrip('; ')};\nend;"
    try:
        found = parse_model(text).estimated
    except ModelError:
        raise problem from None
    if len(found) != 1 or found[0].prior is None:
        raise problem
    parameter = replace(found[0], name=name, place=Place(f"'{fields}'", 1))
    make_prior(parameter)  # raises if it is impossible
    return parameter
