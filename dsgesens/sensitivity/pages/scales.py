"""An audit's results as they are shown: the predictions in each unit, and no needless gaps."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

from dsgesens.report.digits import checked
from dsgesens.report.names import Names
from dsgesens.report.results import Cells, Values
from dsgesens.report.sentences import ranked, some
from dsgesens.sensitivity.pages.results import (
    AuditMeasures,
    AuditResults,
    GainsView,
    HeldGains,
    Move,
    PosteriorGains,
    ShownAudit,
    ShownMeasures,
)

ScaleKey = Literal["predicted", "predicted_sd", "predicted_elasticity", "predicted_se"]


class Scale(NamedTuple):
    key: ScaleKey
    unit: str


SCALES = {
    "sd": Scale("predicted_sd", "standard deviations"),
    "elasticity": Scale("predicted_elasticity", "elasticity"),
    "raw": Scale("predicted", "change per unit"),
    "se": Scale("predicted_se", "standard errors"),
}
COMPARABLE = ("sd", "se")  # across parameters, so that one axis suits them all


class HeldView(HeldGains, GainsView): ...


class PosteriorView(PosteriorGains, GainsView): ...


def shown(results: AuditResults) -> ShownAudit:
    """For a page or a report."""
    found: ShownAudit = {**results, **shown_measures(results, fold=True)}
    if "other_step" in results:
        for key in ("confirmed", "unconfirmed"):
            found[key] = [_checked_move(move, found["predicted"]) for move in found[key]]
    return found


def _checked_move(move: Move, predicted: Cells) -> Move:
    slope = predicted[move["estimate"]][move["calibrated"]]
    return move if slope is None else {**move, "predicted": slope * move["shift"]}


def shown_measures(results: AuditMeasures, fold: bool) -> ShownMeasures:
    """With the tables of `SCALES`, and Iskrev's undefined measures taken from `with_held`.

    With `fold`, the calibrated parameters that have no effect move from `calibrated` to `idle`.
    """
    results = checked(results)
    held = with_held_view(results)
    raw = results["sensitivity"]
    if results["prediction"] != "approximate":  # without a maximum, the exact one is undefined
        raw = results["exact_sensitivity"] or raw
    deviations = _filled(results["sd_unrestricted"], held["sd_unrestricted"])
    gain_each, sensitivity_sd = (
        {name: _filled(row, held[key][name]) for name, row in results[key].items()}
        for key in ("gain_each", "sensitivity_sd")
    )
    idle = [
        name
        for name in results["calibrated"]
        if fold and [name] in results["unidentified"] and not largest(column(raw, name).values())
    ]
    return {
        **results,
        "gain_each": gain_each,
        "sensitivity_sd": sensitivity_sd,
        "predicted": raw,
        "predicted_sd": _rescaled(raw, deviations, deviations),
        "predicted_elasticity": _rescaled(raw, results["values"], results["values"]),
        "predicted_se": _rescaled(raw, results["standard_errors"], results["shifts"]),
        "calibrated": [name for name in results["calibrated"] if name not in idle],
        "idle": idle,
    }


def with_held_view(results: AuditMeasures) -> HeldView:
    """Iskrev's measures with just enough calibrated values held to identify the rest."""
    held = results["with_held"] or results
    return {
        "held": results["with_held"]["held"] if results["with_held"] else [],
        "unidentified": results["unidentified"],
        "sd_unrestricted": held["sd_unrestricted"],
        "gain": held["gain"],
        "gain_each": held["gain_each"],
        "sensitivity_sd": held["sensitivity_sd"],
    }


def posterior_view(posterior: PosteriorGains) -> PosteriorView:
    """The priors identify every parameter."""
    return {**posterior, "unidentified": []}


def held_note(results: AuditMeasures, names: Names) -> str:
    held = [names.mark(name) for name in with_held_view(results)["held"]]
    text = "What is undefined with all parameters free is given with"
    return f" {text} {some(held, 8)} held." if held else ""


def _filled(values: Values, others: Values) -> dict[str, float | None]:
    return {name: others.get(name) if value is None else value for name, value in values.items()}


def _rescaled(raw: Cells, of_rows: Values, of_columns: Values) -> Cells:
    def cell(value: float | None, row: float | None, column: float | None) -> float | None:
        return value * column / row + 0.0 if value is not None and row and column else None

    return {
        e: {c: cell(value, of_rows[e], of_columns[c]) for c, value in row.items()}
        for e, row in raw.items()
    }


def column(table: Cells, calibrated: str) -> dict[str, float | None]:
    return {name: row[calibrated] for name, row in table.items()}


def largest(values: Iterable[float | None]) -> float | None:
    """In absolute value. None if all are undefined."""
    return max((abs(value) for value in values if value is not None), default=None)


def largest_by_column(table: Cells, calibrated: list[str]) -> dict[str, float | None]:
    return {name: largest(column(table, name).values()) for name in calibrated}


def by_size(results: ShownMeasures, scale: str) -> list[str]:
    table = results[SCALES[scale].key]
    return ranked({name: largest(row.values()) for name, row in table.items()})


def defined_scales(results: ShownMeasures, calibrated: str | None = None) -> list[str]:
    """Those that give any number, for one parameter or for any. The most telling is first.

    That is Iskrev's for a likelihood. For moments it is Jørgensen's, as they seldom pin down the
    calibrated values well enough to give them useful standard deviations. A scale that is
    undefined for most of the parameters comes last.
    """
    of_moments = results["evidence"] == "moments"
    order = ["elasticity", "raw", "sd"] if of_moments else ["sd", "elasticity", "raw"]
    columns = results["calibrated"] if calibrated is None else [calibrated]
    counts = {
        name: sum(any(row[c] is not None for row in results[scale.key].values()) for c in columns)
        for name, scale in SCALES.items()
    }
    return sorted(filter(counts.get, order), key=lambda name: 2 * counts[name] < len(columns))


def main_sources(results: GainsView, name: str) -> list[str]:
    """The calibrated parameters that an estimate's gain is chiefly owed to, if any stand out."""
    each, total = results["gain_each"][name], results["gain"][name]
    if not each or total is None or total < 0.05:
        return []
    partners = {
        other for members in results["unidentified"] if name in members for other in members
    }
    if results["sd_unrestricted"][name] is None and partners:
        return [other for other in each if other in partners]
    best = ranked(each)[0]
    return [best] if (each[best] or 0) >= total / 4 else []
