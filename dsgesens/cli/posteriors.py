"""What `sample` and `compare` do."""

from __future__ import annotations

from pathlib import Path
from warnings import catch_warnings

from dsgesens import auditing, comparing, sampling
from dsgesens.audits.result import Audit
from dsgesens.cli.delivery import deliver, output_path
from dsgesens.cli.inputs import (
    DATA_FLAGS,
    MODEL_FLAGS,
    Flags,
    data_from,
    given,
    model_from,
    refuse,
    split_names,
)
from dsgesens.comparison import Comparison
from dsgesens.draws import Draws, save_posterior
from dsgesens.errors import DsgesensError, DsgesensWarning
from dsgesens.fit import Fit
from dsgesens.model import Model
from dsgesens.opening import load_fit
from dsgesens.report.comparison_text import comparison_text, posterior_text
from dsgesens.storage import check_writable, replacing, without_nonfinite

_SAMPLER_FLAGS = ("draws", "tune", "chains", "cores", "method", "target_accept")


def sample(flags: Flags, warnings: list[str]) -> str:
    output = _writable(flags["output"], "--output", (".nc",))
    draws = _sample(_subject(flags), flags, _priors(flags["free"]), flags["seed"], output)
    results = {"model": draws.fit.model.name, **without_nonfinite(draws.diagnostics)}
    return deliver(results, posterior_text, flags, warnings, None)


def compare(flags: Flags, warnings: list[str]) -> str:
    output = output_path(flags, report=True)
    plot = _writable(flags["plot"], "--plot", (".png", ".pdf", ".svg"))
    saved: list[Path | None] = [None, None]
    if flags["save_draws"] is not None:
        names = (f"{flags['save_draws']}_{run}.nc" for run in ("restricted", "unrestricted"))
        saved = [_writable(name, "--save-draws", (".nc",)) for name in names]
    wanted = dict.fromkeys(split_names(flags["calibrated"]) or []) | _priors(flags["free"])

    first: Draws | None = None
    if flags["model"].lower().endswith(".nc"):
        refuse(flags, MODEL_FLAGS + DATA_FLAGS, "saved draws")
        if flags["data"] is not None:
            refuse(
                flags, ("calibrated", "free", "save_draws", *_SAMPLER_FLAGS), "two saved posteriors"
            )
            comparison = comparing.compare(flags["model"], unrestricted=flags["data"])
            return _deliver(comparison, flags, warnings, output, plot)
        first = comparing.restricted_draws(flags["model"], None)
    subject = first.fit if first else _subject(flags)
    priors = comparing.priors_to_free(sampling.model_of(subject), wanted or None)
    if first is None:
        first = _sample(subject, flags, {}, flags["seed"], saved[0])
        if first.settings["interrupted"]:
            kept = f" Its draws are in {saved[0]}." if saved[0] else ""
            raise DsgesensError(f"The first run was interrupted, so nothing was compared.{kept}")
    second = _sample(first.fit, flags, priors, flags["seed"] + 1, saved[1])
    return _deliver(comparing.compared(first, second), flags, warnings, output, plot)


def _subject(flags: Flags) -> Model | Fit:
    if not flags["model"].lower().endswith(".json"):
        return model_from(flags)
    others = ("data", *MODEL_FLAGS, *DATA_FLAGS)
    refuse(flags, others, "a saved fit, which has its own model and data")
    return load_fit(flags["model"])


def _sample(
    subject: Model | Fit, flags: Flags, freed: sampling.Freed, seed: int, path: Path | None
) -> Draws:
    arguments = given(flags, _SAMPLER_FLAGS)
    if isinstance(subject, Model):
        arguments |= {"data": data_from(flags), **given(flags, DATA_FLAGS)}
    posterior = sampling.sample(subject, freed=freed, seed=seed, **arguments)
    if path is not None:
        save_posterior(posterior, path)
    return Draws(posterior)


def _priors(texts: list[str] | None) -> dict[str, str | None]:
    parts = (text.partition("=") for text in texts or [])
    return {name.strip(): prior.strip() or None for name, _, prior in parts}


def _writable(name: str | None, flag: str, suffixes: tuple[str, ...]) -> Path | None:
    if name is None:
        return None
    path = Path(name).expanduser()
    if path.suffix.lower() not in suffixes:
        raise DsgesensError(f"{flag} must end in {' or '.join(suffixes)}, and '{name}' does not.")
    check_writable(path)
    return path


def _audit_behind(comparison: Comparison, notes: list[str]) -> Audit | None:
    freed = list(comparison._draws["unrestricted"].settings["freed"])
    try:
        with catch_warnings(action="ignore", category=DsgesensWarning):  # they go into the report
            return auditing.audit(comparison._draws["restricted"].fit, freed)
    except DsgesensError as error:
        notes.append(f"The fit has no audit from the Fisher information alone. {error}")
        return None


def _deliver(
    comparison: Comparison,
    flags: Flags,
    warnings: list[str],
    output: Path | None,
    plot: Path | None,
) -> str:
    results = comparison.to_dict()
    # The comparison has the samplers' warnings already, each marked with its run.
    others = [note for note in warnings if not any(note in own for own in results["warnings"])]
    reported = output is not None and output.suffix.lower() != ".json"
    audit = _audit_behind(comparison, others) if reported else None
    text = deliver(
        results, comparison_text, flags, others, output, audit=audit, checks=[comparison]
    )
    if plot is not None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(15, 4.5), layout="constrained")
        left, middle, right = figure.subplots(1, 3)
        comparison.plot("gains", left)
        comparison.plot("sensitivity", middle)
        comparison.plot_posteriors(comparison.gains()["sampled"].idxmax(), right)
        with replacing(plot) as draft:
            figure.savefig(draft, format=plot.suffix[1:].lower(), dpi=130)
    return text
