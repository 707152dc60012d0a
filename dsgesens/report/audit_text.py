"""An audit as text: the findings, then ranked tables."""

from __future__ import annotations

from typing import Any

from dsgesens.report.fit_text import fit_summary
from dsgesens.report.layout import bullets, number, page, paragraph, table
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
        "setting": setting(context),
        "method": method(context),
        "evidence": context.get("evidence", "observables"),
    }


def audit_text(results: Results) -> str:
    sets, evidence = results["unidentified"], results["evidence"]
    identification = [unidentified_sentence(members, evidence) for members in sets]
    return page(
        paragraph(f"Calibration audit of {results['model']}") + "\n" + _wrapped(setting(results)),
        "\n".join(paragraph(sentence, "- ") for sentence in findings(results)),
        _gains(results),
        _sensitivities(results),
        _calibrated(results),
        bullets("Identification", identification or ["The data identify all these parameters."]),
        bullets("Warnings", results["warnings"]),
        paragraph(results["method"]),
    )


def _wrapped(text: str) -> str:
    return "\n".join(map(paragraph, text.splitlines()))


def setting(results: Results) -> str:
    if "setting" in results:
        return str(results["setting"])
    if results["fit"]:
        return fit_summary(results["fit"])
    return f"At the model's values, for a sample of {results['periods']} periods."


def method(results: Results) -> str:
    if "method" in results:
        return str(results["method"])
    choices = results["curvature"]
    means = "" if choices["means"] else ", without the means"
    prior = ", plus the priors' curvature" if choices["prior"] else ""
    return f"These are local measures, from {_INFORMATION[choices['information']]}{means}{prior}."


def _unrestricted(results: Results, name: str) -> str:
    infinite = any(name in members for members in results["unidentified"])
    return number(results["sd_unrestricted"][name], ".3g", "inf" if infinite else "-")


def _gains(results: Results) -> str:
    rows = [
        (
            name,
            number(results["values"][name]),
            number(results["sd"][name], ".3g"),
            _unrestricted(results, name),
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
    by_calibrated = {
        calibrated: {name: row[calibrated] for name, row in results["gain_each"].items()}
        for calibrated in results["calibrated"]
    }
    best = {calibrated: ranked(gains)[0] for calibrated, gains in by_calibrated.items()}
    largest = {calibrated: by_calibrated[calibrated][best[calibrated]] for calibrated in best}
    rows = [
        (
            name,
            number(results["values"][name]),
            _unrestricted(results, name),
            number(largest[name], ".1f"),
            best[name] if (largest[name] or 0) >= 0.05 else "",
        )
        for name in ranked(largest)
    ]
    headers = ("calibrated", "value", "sd if all free", "largest gain %", "for")
    return table("What fixing each one alone gives", headers, rows, "<>>><") if rows else ""
