"""`dsgesens sample` and `compare`"""

import secrets
import tempfile
from contextlib import suppress
from pathlib import Path
from warnings import catch_warnings

from dsgesens import sampling
from dsgesens.cli.delivery import (
    deliver_report,
    deliver_results,
    destination,
    plot_path,
    report_path,
    saved_figure,
    with_warnings,
)
from dsgesens.cli.flags import DATA, MODEL, SAMPLER, Flags, names
from dsgesens.cli.inputs import (
    assignments,
    data_from,
    given,
    model_from,
    refuse,
    saved_fit_from,
    split_names,
)
from dsgesens.dsge.fit import Fit, ModelDraws
from dsgesens.dsge.model import Model
from dsgesens.errors import DsgesensError, DsgesensWarning, Unwritten, WriteError, warn
from dsgesens.estimation.sampling import chains
from dsgesens.estimation.sampling.draws import Posterior, save_posterior
from dsgesens.estimation.sampling.interrupts import interruptible
from dsgesens.estimation.sampling.page import PosteriorResults, posterior_page
from dsgesens.sensitivity import auditing
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.sampled import comparison as comparing
from dsgesens.sensitivity.sampled.comparison import Comparison
from dsgesens.sensitivity.sampled.comparison_page import comparison_page
from dsgesens.storage import without_nonfinite


def run_sample(flags: Flags, warnings: list[str]) -> str:
    output = destination(flags, "output", [".nc"])
    subject = saved_fit_from(flags) or model_from(flags)
    draws = sampled(subject, flags, freed_from(flags), flags["seed"], output)
    results: PosteriorResults = {
        "model": draws.fit.model.name,
        **without_nonfinite(draws.diagnostics),
    }
    return deliver_results(results, posterior_page, flags, warnings)


def sampled(
    subject: Model | Fit, flags: Flags, freed: chains.Freed, seed: int, path: Path | None
) -> ModelDraws:
    arguments = given(flags, names(SAMPLER))
    if isinstance(subject, Model):
        arguments |= data_from(flags)
    with interruptible():  # so that no signal breaks into the saving
        try:
            posterior = sampling.sample(subject, freed=freed, seed=seed, **arguments)
        except KeyboardInterrupt:
            raise DsgesensError(chains.UNDRAWN) from None
        if path is not None:
            _save(posterior, path)
    return ModelDraws(posterior)


def _save(posterior: Posterior, path: Path) -> None:
    """Draws may have taken hours, so they go to another disk rather than be lost."""
    try:
        save_posterior(posterior, path)
    except WriteError as error:
        outcome = "The draws were not saved."
        with suppress(WriteError, OSError):
            spare = Path(tempfile.gettempdir()) / f"dsgesens-{secrets.token_hex(4)}.nc"
            save_posterior(posterior, spare)
            outcome = f"The draws are in {spare} instead: move them somewhere safe."
        warn(f"{error} {outcome}", category=Unwritten)


def freed_from(flags: Flags) -> dict[str, str | None]:
    example = "delta or delta=beta_pdf,0.025,0.005"
    return assignments(flags["free"], "--free", example, lambda prior: prior or None) or {}


def run_compare(flags: Flags, warnings: list[str]) -> str:
    output, plot = report_path(flags), plot_path(flags)
    comparison = _comparison(flags)
    # The comparison has the samplers' warnings already, each marked with its run.
    others = [note for note in warnings if not any(note in own for own in comparison.warnings)]
    page = comparison_page(with_warnings(comparison.to_dict(), others))
    audit = _audit_behind(comparison, others) if output or flags["json"] else None
    delivered = deliver_report(page, audit, [comparison], flags, others, output)
    if plot is not None:
        with saved_figure(plot, 15, 4.5) as figure:
            left, middle, right = figure.subplots(1, 3)
            comparison.plot("gains", left)
            comparison.plot("sensitivity", middle)
            comparison.plot_posteriors(comparison.gains()["sampled"].idxmax(), right)
    return delivered


def _comparison(flags: Flags) -> Comparison:
    has_draws = flags["model"].lower().endswith(".nc")
    saved = [None if has_draws else _draws_path(flags, "restricted")]
    saved.append(_draws_path(flags, "unrestricted"))
    wanted = dict.fromkeys(split_names(flags["calibrated"]) or []) | freed_from(flags)
    first: ModelDraws | None = None
    if has_draws:
        refuse(flags, names(MODEL, DATA), "saved draws")
        if flags["data"] is not None:
            unwanted = ("calibrated", "free", "save_draws", *names(SAMPLER))
            refuse(flags, unwanted, "two saved posteriors")
            return comparing.compare(flags["model"], unrestricted=flags["data"])
        first = comparing.restricted_draws(flags["model"], None)
    subject = first.fit if first else saved_fit_from(flags) or model_from(flags)
    priors = comparing.priors_to_free(sampling.model_of(subject), wanted or None)
    if first is None:
        first = sampled(subject, flags, {}, flags["seed"], saved[0])
        if first.settings["interrupted"]:
            kept = f" Its draws are in {saved[0]}." if saved[0] else ""
            raise DsgesensError(f"The first run was interrupted, so nothing was compared.{kept}")
    return Comparison(first, sampled(first.fit, flags, priors, flags["seed"] + 1, saved[1]))


def _draws_path(flags: Flags, kind: str) -> Path | None:
    name = f"{flags['save_draws']}_{kind}.nc" if flags["save_draws"] else None
    return destination(flags | {"save_draws": name}, "save_draws", [".nc"])


def _audit_behind(comparison: Comparison, notes: list[str]) -> Audit | None:
    restricted, unrestricted = comparing.draws_of(comparison)
    freed = unrestricted.settings["freed"]
    try:
        with catch_warnings(action="ignore", category=DsgesensWarning):  # they go into the report
            audit = auditing.audit(restricted.fit, list(freed), confirm=False)
        return auditing.restated(audit, None, priors=freed)
    except DsgesensError as error:
        notes.append(f"The fit has no audit. {error}")
        return None
