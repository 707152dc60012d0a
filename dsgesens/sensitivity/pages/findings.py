"""An audit's findings in plain sentences, for the terminal and for every report."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dsgesens.estimation.fit_pages import higher_optimum_sentence
from dsgesens.report.names import Names
from dsgesens.report.sentences import listed, ranked, some
from dsgesens.sensitivity.pages.results import AuditMeasures, GainsView, Move, ShownAudit, wording
from dsgesens.sensitivity.pages.scales import (
    PosteriorView,
    main_sources,
    posterior_view,
    with_held_view,
)

NOTABLE_GAIN = 10.0
# A default shift may move an estimate by this many standard errors, and lower the log-likelihood by
# this much, which is four standard errors of the calibrated value.
LARGEST_MOVE, PLAIN_FALL = 5.0, 8.0
_MOST = 3
_SHORTENED = {
    "model": "the model has a solution",
    "data": "the data do not plainly reject it",
    "move": f"no estimate is predicted to move by over {LARGEST_MOVE:g} standard errors",
}


def findings(results: ShownAudit, names: Names) -> list[str]:
    say = _Mentions(names)
    higher = higher_optimum_sentence(results["fit"] or {})
    return [*filter(None, [higher]), *_evaluated_once(results, say), *_of_calibration(results, say)]


def _of_calibration(results: ShownAudit, say: _Mentions) -> list[str]:
    if results["no_maximum"] and (results["confirmed"] or results["confirmation_notes"]):
        along = "So nothing is predicted, but each re-estimation below follows that edge."
        return [f"{results['no_maximum']} {along}", *_moves(results, say)]
    if results["no_maximum"]:
        return [f"{results['no_maximum']} So the audit predicts nothing of these estimates."]
    if not results["calibrated"] and not results["idle"]:
        return ["No parameter is calibrated, so the estimates owe nothing to calibration."]
    if not results["calibrated"]:
        return [f"No calibrated parameter has any effect on the {results['evidence']}."]
    held = [
        f"All that follows is with {say(name)} held at its estimate: {reason}."
        for name, reason in results["awkward"].items()
    ]
    return [*held, *_moves(results, say), *_posterior_gains(results, say), *_gains(results, say)]


class _Mentions:
    """Gives a parameter's description with the first mention of it."""

    def __init__(self, names: Names) -> None:
        self._names, self._described = names, set[str]()

    def __call__(self, name: str) -> str:
        mark, description = self._names.mark(name), self._names.long.get(name)
        first = name not in self._described
        self._described.add(name)
        return f"{mark} ({description})" if description and first else mark

    def several(self, names: Sequence[str]) -> str:
        return self(names[0]) if len(names) == 1 else some([self._names.mark(n) for n in names], 4)


def _evaluated_once(results: ShownAudit, say: _Mentions) -> list[str]:
    if (once := results["evaluated_once"]) is None:
        return []
    names, estimates = list(once["values"]), once.get("quantities", once["estimates"])
    verb, it = ("is", "it") if len(names) == 1 else ("are", "they")
    text = f"{say.several(names)} {verb} assigned from estimates, but evaluated once, as in Dynare."
    if (assigned := once["assigned"][names[0]]) is not None:
        text += (
            f" So {say(names[0])} stays at {once['values'][names[0]]:.4g}, where its assignment "
            f"gives {assigned:.4g} at the estimates."
        )
    way = f"if {it} followed the estimates (--no-freeze-assignments)"
    if estimates is None:
        failure = f" Re-estimation failed, so nothing is claimed of what would change {way}."
        return [f"{text}{failure} {once['failure']}" if once["failure"] else text]
    values, errors = results["values"], results["standard_errors"]
    moves = {n: x - values[n] for n, x in estimates.items() if n in values and x is not None}
    sizes = {n: abs(move) / (errors.get(n) or math.inf) for n, move in moves.items()}
    name = max(moves, key=lambda n: (sizes[n], abs(moves[n])))
    size = f": the largest move, of {sizes[name]:.2f} standard errors" if sizes[name] else ""
    return [
        f"{text} Re-estimation shows that {way}, {say(name)} would be {estimates[name]:.4g} "
        f"instead of {values[name]:.4g}{size}."
    ]


def _moves(results: ShownAudit, say: _Mentions) -> list[str]:
    confirmed, moves = results["confirmed"], results["confirmed"] or results["unconfirmed"]
    sentences = [*(_move(results, move, say) for move in moves), *results["confirmation_notes"]]
    if not sentences:
        sentences = [
            f"To first order, no shift of a calibrated value moves {wording(results).any_one} by a "
            "hundredth of its standard error."
        ]
    elif not moves:
        return sentences
    basis = [] if confirmed or not moves else ["Nothing was re-estimated."]
    if any(abs(move["shift"]) < abs(results["shifts"][move["calibrated"]]) for move in confirmed):
        basis.append("Where re-estimation failed or went too far, a shorter shift was taken.")
    if results["prediction"] == "approximate":
        basis.insert(0, "The predictions are an approximation, which takes the model as right.")
    return [*sentences, " ".join([shift_rule(results), *basis])]


def shift_rule(results: AuditMeasures) -> str:
    others = [name for name in results["calibrated"] if name not in results["own_shifts"]]
    if not others:
        return "Each value is shifted by the standard deviation stated for it."
    own = "by any standard deviation stated for it, or else " if results["own_shifts"] else ""
    rule = (
        f"Each value is shifted {own}a fifth of the way to the nearest of 0, 1, -1 and its bounds."
    )
    if any(results["values"][name] == 0 for name in others):
        rule += " A 0 is shifted by 0.04, or by what moves an estimate 0.4 standard errors if less."
    if any(0 < abs(abs(results["values"][name]) - 1) < 0.0099 for name in others):
        rule += " A value within 0.01 of 1 is shifted by 0.002."
    causes = [cause for key, cause in _SHORTENED.items() if key in results["shortened"].values()]
    if causes:
        rule += f" A shift is shortened until {listed(causes)}."
    return rule


def _move(results: ShownAudit, move: Move, say: _Mentions) -> str:
    calibrated, estimate, shift = move["calibrated"], move["estimate"], move["shift"]
    value, change = results["values"][calibrated], move.get("actual", move["predicted"])
    other = f"{value + shift:.8g} instead of {value:.8g}"
    size = f"{abs(change):.3g}, from {results['values'][estimate]:.4g}"
    error = results["standard_errors"][estimate]
    if error and results["curvature"].get("covariance") != "inverse weights":
        size += f": {abs(change) / error:.2f} standard errors"
    if "actual" not in move:
        way = "rise" if change > 0 else "fall"
        return f"Were {say(calibrated)} {other}, {say(estimate)} would {way} by about {size}."
    way = "raises" if change > 0 else "lowers"
    text = f"Re-estimating with {say(calibrated)} at {other} {way} {say(estimate)} by {size}."
    if results["no_maximum"] or move["predicted"] is None:
        return text
    return f"{text} The linear prediction is {move['predicted']:+.3g}."


def _posterior_gains(results: ShownAudit, say: _Mentions) -> list[str]:
    if results["posterior"] is None:
        return []
    view = posterior_view(results["posterior"])
    gains, how = _visible(view), "becomes" if view["estimates"] else "would be about"
    largest = sorted(gains, key=lambda n: -gains[n])
    sentences = [
        f"Calibration cuts the posterior standard error of {say(name)} by {_percent(gains[name])}"
        f"{_cause(view, name, say)}. The fit's {view['sd'][name]:.3g} {how} "
        f"{view['sd_unrestricted'][name]:.3g} with the calibrated values estimated under "
        f"{_priors(view, main_sources(view, name) or ranked(view['gain_each'][name])[:1], say)}."
        for name in largest[:2]
    ]
    if not sentences:
        return [
            "Calibration cuts no posterior standard error by as much as 1%, against estimating "
            f"the calibrated values under {_priors(view, list(view['priors'])[:1], say)}."
        ]
    sentences[-1] += _count(view, wording(results).several)
    return sentences


def _priors(view: PosteriorView, chief: Sequence[str], say: _Mentions) -> str:
    """All the priors if they are few, and otherwise those that matter most."""
    names = list(view["priors"]) if len(view["priors"]) <= _MOST else chief
    stated = listed([f"{view['priors'][name]} for {say(name)}" for name in names])
    if len(names) < len(view["priors"]):
        return f"the priors in the table below, such as {stated}"
    return f"the prior{'s' if names[1:] else ''} {stated}"


def _gains(results: ShownAudit, say: _Mentions) -> list[str]:
    """Iskrev's. At a mode they are of other standard deviations than the fit's, and say so."""
    gains, sentences = results["gain"], []
    # What depends on no estimate owes all its precision to the calibration, which is no finding.
    names = [n for n in ranked(gains) if gains[n] is not None and results["sd"][n] != 0]
    rescued = [name for name in names if results["sd_unrestricted"][name] is None]
    lead, identified = "Calibration cuts", "Identified only by the calibration"
    if results["curvature"].get("prior"):
        lead = "With priors on the estimates and none on the calibrated values, calibration cuts"
    elif results["priors"]:
        lead = "In the data alone, with no priors (Iskrev's gain), calibration cuts"
        identified = "In the data alone, identified only by the calibration"
    if cuts := _cuts(results, [name for name in names if name not in rescued], say):
        sentences.append(f"{lead} {cuts}.{_count(results, wording(results).several)}")
    elif len(names) > len(rescued):
        other = " other" if rescued else ""
        sentences.append(f"{lead} no{other} standard deviation by as much as 1%.")
    if rescued:
        sources = {name: main_sources(results, name) for name in rescued[:_MOST]}
        owed = [f"{say(n)} by {say.several(of)}" if of else say(n) for n, of in sources.items()]
        if len(rescued) > _MOST:
            owed.append(f"and {len(rescued) - _MOST} more")
        sentences.append(f"{identified}: {'; '.join(owed)}.")
        view = with_held_view(results)
        order = [name for name in ranked(view["gain"]) if name in rescued]
        if results["with_held"] and (cuts := _cuts(view, order, say)):
            held = say.several(view["held"])
            sentences[-1] += f" With {held} held, the rest of the calibration cuts {cuts}."
    return sentences + _undefined(results, say)


def _visible(view: GainsView) -> dict[str, float]:
    """The gains of 1% or more."""
    return {name: gain for name, gain in view["gain"].items() if gain is not None and gain >= 1}


def _cuts(view: GainsView, names: Sequence[str], say: _Mentions) -> str:
    gains = _visible(view)
    defined = [n for n in names if n in gains and view["sd_unrestricted"][n] is not None]
    parts = [
        f"of {say(name)} by {_percent(gains[name])}{_cause(view, name, say)}"
        for name in defined[:_MOST]
    ]
    return f"the standard deviation {'; '.join(parts)}" if parts else ""


def _undefined(results: ShownAudit, say: _Mentions) -> list[str]:
    alike: dict[str, list[str]] = {}
    for name in (name for name, gain in results["gain"].items() if gain is None):
        alike.setdefault(
            results["undefined"].get(name, "it has no standard deviation").split("; ")[0], []
        ).append(name)
    lost = {name for members in results["unidentified_estimates"] for name in members}
    sentences = [
        f"The gain from the data is undefined for {say.several(names)}: "
        + ("not identified even with the calibration." if set(names) <= lost else f"{why}.")
        for why, names in alike.items()
    ]
    if idle := results["without_effect"]:
        held = f"{listed([say(name) for name in idle])} {'is' if len(idle) == 1 else 'are'} held"
        sentences.append(f"{held}, having no effect on the {results['evidence']}.")
    return sentences


def _count(view: GainsView, rows: str) -> str:
    gains = [gain for gain in view["gain"].values() if gain is not None]
    notable = sum(gain > NOTABLE_GAIN for gain in gains)
    which = "" if len(gains) == len(view["gain"]) else " for which it is defined"
    share = f"{notable or 'none'} of {len(gains)} {rows}{which}"
    text = f" That gain exceeds {NOTABLE_GAIN:g}% for {share}."
    return text if len(gains) > 1 else ""


def _cause(view: GainsView, name: str, say: _Mentions) -> str:
    sources = main_sources(view, name)
    return f", chiefly by fixing {say.several(sources)}" if sources else ""


def _percent(gain: float) -> str:
    return "over 99%" if (text := f"{gain:.0f}") == "100" else f"{text}%"
