"""An audit as text: the findings, then ranked tables."""

from __future__ import annotations

from typing import Any

from dsgesens.report.fit_text import fit_summary
from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.scales import column, largest_by_column
from dsgesens.report.sentences import (
    Results,
    findings,
    main_source,
    ranked,
    strongest_pairs,
    unidentified_sentence,
)

_MOST_PAIRS = 12
_INFORMATION = {
    "exact": "the exact Fisher information",
    "limit": "the large-sample limit of the Fisher information",
    "observed": "the observed Hessian",
}


def described(context: Results) -> dict[str, Any]:
    """The context, with what was audited in words. The defaults are for a DSGE likelihood.

    `setting` is the lines under the title, `method` the closing paragraph, and `evidence` what an
    idle parameter has no effect on.
    """
    return {
        **context,
        "setting": _setting(context),
        "method": _method(context),
        "evidence": context.get("evidence", "observables"),
    }


def audit_text(results: Results) -> str:
    sets, evidence = results["unidentified"], results["evidence"]
    identification = [unidentified_sentence(members, evidence) for members in sets]
    return page(
        paragraph(f"Calibration audit of {results['model']}") + "\n" + _wrapped(results["setting"]),
        "\n".join(paragraph(sentence, "- ") for sentence in findings(results)),
        _gains(results),
        _sensitivities(results),
        _calibrated(results),
        bullets(
            "Identification, were the calibrated parameters estimated too",
            identification or ["The data identify all these parameters."],
        ),
        bullets("Warnings", results["warnings"]),
        paragraph(results["method"] + _hints(results)),
    )


def _wrapped(text: str) -> str:
    return "\n".join(map(paragraph, text.splitlines()))


def _setting(results: Results) -> str:
    if "setting" in results:
        return str(results["setting"])
    if results["fit"]:
        return fit_summary(results["fit"])
    return f"At the model's values, for a sample of {results['periods']} periods."


def _method(results: Results) -> str:
    if "method" in results:
        return str(results["method"])
    choices, priors = results["curvature"], ", plus the priors' curvature"
    source = _INFORMATION[choices["information"]] + ", without the means" * (not choices["means"])
    source += priors * choices["prior"]
    exact = _INFORMATION["observed"] + priors * _is_mode(results)
    text = f"These are local measures, from {source}."
    if results["robust"] and source != exact:
        text = f"Sensitivities come from {exact}, and the rest from {source}."
        text = f"These are local measures. {text}"
    caveat = " The standard deviations and gains leave out the priors, so are not the posterior's."
    return text + caveat * _lacks_priors(results)


def _hints(results: Results) -> str:
    """For the author. A report, which is for her readers, has none."""
    hints = " prior=True (--prior) counts them." * _lacks_priors(results)
    if results["fit"] and not results["robust"]:
        hints += " If the model fits badly, only robust=True (--robust) gives true sensitivities."
    return hints


def _is_mode(results: Results) -> bool:
    return bool(results["fit"]) and results["fit"]["method"] == "mode"


def _lacks_priors(results: Results) -> bool:
    return _is_mode(results) and not results["curvature"]["prior"]


def unrestricted_sd(results: Results, name: str, infinite: str, undefined: str) -> str:
    is_infinite = any(name in members for members in results["unidentified"])
    return number(results["sd_unrestricted"][name], ".3g", infinite if is_infinite else undefined)


def _gains(results: Results) -> str:
    rows = [
        (
            name,
            number(results["values"][name]),
            number(results["sd"][name], ".3g"),
            unrestricted_sd(results, name, "inf", "-"),
            number(results["gain"][name], ".1f"),
            main_source(results, name) or "",
        )
        for name in ranked(results["gain"])
    ]
    rows += [
        (name, number(results["fit"]["estimates"][name]), "-", "-", "-", "(on a bound)")
        for name in results["at_bounds"]
    ]
    headers = ("estimated", "value", "sd", "sd if all free", "gain %", "chiefly from")
    return table("Precision owed to the calibration", headers, rows, "<>>>><")


def _sensitivities(results: Results) -> str:
    # A pair that the data cannot tell apart moves most of all, but has no standard deviations.
    pairs = {
        (estimate, calibrated): None
        for members in results["unidentified"]
        for estimate in members
        for calibrated in members
        if estimate in results["estimated"] and calibrated in results["calibrated"]
    }
    if results["evidence"] == "moments":  # Jørgensen ranks by elasticity
        pairs = dict.fromkeys(_largest(results, "sensitivity_elasticity", 1e-6)) | pairs
    pairs |= dict.fromkeys(_largest(results, "sensitivity_sd", 0.005))
    if not strongest_pairs(results):
        pairs |= dict.fromkeys(_largest(results, "sensitivity_elasticity", 1e-6))
        pairs |= dict.fromkeys(_largest(results, "sensitivity", 1e-6))
    lines = [
        (
            estimate,
            calibrated,
            number(results["sensitivity"][estimate][calibrated], ".3g"),
            number(results["sensitivity_sd"][estimate][calibrated], ".2f"),
            number(results["sensitivity_elasticity"][estimate][calibrated], ".3g"),
        )
        for estimate, calibrated in list(pairs)[:_MOST_PAIRS]
    ]
    headers = ("estimated", "calibrated", "per unit", "sd per sd", "elasticity")
    title = "Largest responses of the estimates to a higher calibrated value"
    return table(title, headers, lines, "<<>>>") if lines else ""


def _largest(results: Results, key: str, least: float) -> list[tuple[str, str]]:
    return [(e, c) for e, c, size in strongest_pairs(results, key) if abs(size) >= least]


def _calibrated(results: Results) -> str:
    gains = results["gain_each"]
    largest = largest_by_column(gains, results["calibrated"])
    rows = [
        (
            name,
            number(results["values"][name]),
            unrestricted_sd(results, name, "inf", "-"),
            number(largest[name], ".1f"),
            ranked(column(gains, name))[0] if (largest[name] or 0) >= 0.05 else "",
        )
        for name in ranked(largest)
    ]
    headers = ("calibrated", "value", "sd if all free", "largest gain %", "for")
    return table("What fixing each one alone gives", headers, rows, "<>>><") if rows else ""
