"""An audit's findings in plain sentences."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

Results = Mapping[str, Any]

NOTABLE_GAIN = 10.0


def listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def unidentified_sentence(members: Sequence[str], evidence: str = "observables") -> str:
    if len(members) == 1:
        return f"{members[0]} has no effect on the {evidence}."
    return f"The data cannot tell {listed(members)} apart."


def ranked(values: Mapping[str, float | None]) -> list[str]:
    """Largest first, then the undefined. Ties within rounding keep the user's order."""
    return sorted(values, key=lambda name: 1 if (v := values[name]) is None else -round(abs(v), 6))


def main_source(results: Results, name: str) -> str | None:
    """The calibrated parameters that an estimate's gain is chiefly owed to, if any stand out."""
    partners = {other for each in results["unidentified"] if name in each for other in each}
    if results["sd_unrestricted"][name] is None and partners:
        return ", ".join(other for other in results["calibrated"] if other in partners)
    each, total = results["gain_each"][name], results["gain"][name]
    if not each or total is None or total < 0.05:
        return None
    best = ranked(each)[0]
    return best if (each[best] or 0) >= total / 4 else None


def strongest_pairs(results: Results, key: str = "sensitivity_sd") -> list[tuple[str, str, float]]:
    """(estimated, calibrated, change), strongest first. By default in standard deviations."""
    rows = results[key]
    pairs = [(e, c, v) for e, row in rows.items() for c, v in row.items() if v is not None]
    return sorted(pairs, key=lambda pair: -round(abs(pair[2]), 6))


def findings(results: Results) -> list[str]:
    if not results["calibrated"]:
        return ["No parameter is calibrated, so the estimates owe nothing to calibration."]
    return [*_gain_findings(results), *_sensitivity_findings(results)]


def _gain_findings(results: Results) -> list[str]:
    gains, sentences = results["gain"], []
    names = [name for name in ranked(gains) if gains[name] is not None]
    if not names:
        return []
    rescued = [name for name in names if results["sd_unrestricted"][name] is None]
    if rescued:
        owed = listed([f"{name} (by {main_source(results, name)})" for name in rescued[:4]])
        more = f", and {len(rescued) - 4} more" if len(rescued) > 4 else ""
        sentences.append(f"Identified only by the calibration: {owed}{more}.")
    for name in [name for name in names if name not in rescued and gains[name] >= 1][:3]:
        source = main_source(results, name)
        cause = f"chiefly by fixing {source}" if source else "through several parameters together"
        gain = f"{gains[name]:.0f}" if gains[name] < 99.5 else "over 99"
        sentences.append(f"Calibration cuts the standard deviation of {name} by {gain}%, {cause}.")
    if not sentences:
        return ["Calibration cuts no standard deviation by as much as 1%."]
    if len(gains) > 1:
        notable = sum(gains[name] > NOTABLE_GAIN for name in names)
        sentences.append(
            f"The gain exceeds {NOTABLE_GAIN:g}% for {notable} of {len(gains)} estimates."
        )
    return sentences


def _sensitivity_findings(results: Results) -> list[str]:
    """By standard deviations where one is a step that a user could take, and else in percent."""
    pairs = strongest_pairs(results)
    if not pairs or results["evidence"] == "moments":
        return _elasticity_findings(results)
    estimate, calibrated, size = pairs[0]
    step = results["sd_unrestricted"][calibrated]
    if abs(size) < 0.01:
        return []
    if step > abs(results["values"][calibrated]) > 0:
        return _elasticity_findings(results)
    change = results["sensitivity"][estimate][calibrated] * step
    return [
        f"Were {calibrated} higher by {step:.2g} (one standard deviation), {estimate} would "
        f"{_moves(change)} by about {abs(change):.2g}, from {results['values'][estimate]:.3g}."
    ]


def _elasticity_findings(results: Results) -> list[str]:
    sentences: dict[str, str] = {}
    for estimate, calibrated, size in strongest_pairs(results, "sensitivity_elasticity"):
        if abs(size) >= 0.01 and len(sentences) < 3:
            sentences.setdefault(calibrated, _elasticity(results, estimate, calibrated, size))
    return list(sentences.values())


def _elasticity(results: Results, estimate: str, calibrated: str, size: float) -> str:
    if abs(size) >= 50:  # no line holds for a whole percent, and nothing falls by more than all
        return f"The elasticity of {estimate} to {calibrated} is {size:,.0f}."
    # The direction is the estimate's own, which for a negative value is not its size's.
    moves = _moves(results["sensitivity"][estimate][calibrated])
    percent = f"{abs(size):.2g}"
    return f"Were {calibrated} 1% higher, {estimate} would {moves} by about {percent}%."


def _moves(change: float) -> str:
    return "rise" if change > 0 else "fall"
