"""Priors for calibrated parameters that are to be estimated too."""

from __future__ import annotations

from dataclasses import replace

from dsgesens.errors import DsgesensError, ModelError, Place
from dsgesens.estimation.priors import make_prior
from dsgesens.language import parse_model
from dsgesens.language.definition import EstimatedParameter

_SPREAD = 0.2
_HOST_MODEL = "var y; parameters p; model; y = p; end;"


def default_prior(value: float, sd: float | None = None) -> str:
    """Centred on the value. It keeps a positive value positive, and a share a share.

    An `sd` too wide for that, under which the density would have no peak, gives a normal.
    """
    room = min(value, 1 - value) if 0 < value < 1 else abs(value)
    sd = sd or _SPREAD * room or 0.1
    shape = "beta_pdf" if 0 < value < 1 else "gamma_pdf"
    widest = room * ((1 - room) / (1 + room)) ** 0.5 if 0 < value < 1 else value
    return f"{shape if sd < widest else 'normal_pdf'}, {value!r}, {sd:.4g}"


def described_prior(parameter: EstimatedParameter) -> str | None:
    """As in "beta(0.5, 0.2)": the shape with its mean and standard deviation, or with its ends."""
    if (prior := parameter.prior) is None:
        return None
    text = prior.shape.replace("inv_gamma1", "inv_gamma")
    if prior.mean is not None and prior.sd is not None:
        text += f"({prior.mean:.6g}, {prior.sd:.4g})"
    if prior.third is not None and prior.fourth is not None:
        return f"{text} on [{prior.third:.4g}, {prior.fourth:.4g}]"
    ends = {"from": prior.third, "up to": prior.fourth}
    return " ".join([text, *(f"{word} {end:.4g}" for word, end in ends.items() if end is not None)])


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
