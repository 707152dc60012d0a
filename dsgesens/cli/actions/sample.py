"""`dsgesens sample`"""

from pathlib import Path

from dsgesens.cli.delivery import deliver_results, destination
from dsgesens.cli.flags import SAMPLER, Flags, names
from dsgesens.cli.inputs import data_from, given, model_from, saved_fit_from
from dsgesens.cli.texts import assignments
from dsgesens.dsge.fit import Fit
from dsgesens.dsge.model import Model
from dsgesens.posterior import sampling
from dsgesens.posterior.draws import Draws, save_posterior
from dsgesens.report.posterior_text import posterior_text
from dsgesens.storage import without_nonfinite


def run(flags: Flags, warnings: list[str]) -> str:
    output = destination(flags, "output", [".nc"])
    subject = saved_fit_from(flags) or model_from(flags)
    draws = sampled(subject, flags, freed_from(flags), flags["seed"], output)
    results = {"model": draws.fit.model.name, **without_nonfinite(draws.diagnostics)}
    return deliver_results(results, posterior_text, flags, warnings)


def sampled(
    subject: Model | Fit, flags: Flags, freed: sampling.Freed, seed: int, path: Path | None
) -> Draws:
    arguments = given(flags, names(SAMPLER))
    if isinstance(subject, Model):
        arguments |= data_from(flags)
    posterior = sampling.sample(subject, freed=freed, seed=seed, **arguments)
    if path is not None:
        save_posterior(posterior, path)
    return Draws(posterior)


def freed_from(flags: Flags) -> dict[str, str | None]:
    example = "delta or delta=beta_pdf,0.025,0.005"
    return assignments(flags["free"], "--free", example, lambda prior: prior or None) or {}
