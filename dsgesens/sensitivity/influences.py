"""`Influences`: what each estimate owes to calibration, priors, series, periods and moments."""

from __future__ import annotations

from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.hyperparameters import hyperparameter_name
from dsgesens.estimation.objective import OfMoments
from dsgesens.sensitivity import leaving_out, measures
from dsgesens.sensitivity.pages.influences import InfluenceResults, influence_page
from dsgesens.sensitivity.priors import prior_table, priors_of
from dsgesens.sensitivity.robustness.result import Result, of_audit
from dsgesens.sensitivity.rounds import Rounds


class Influences(Result[InfluenceResults], key="influences", page=influence_page):
    """What else each estimate rests on, beside the calibration. Made by `Audit.influences`."""

    def __init__(self, rounds: Rounds, confirm: bool) -> None:
        quadratic, cells, notes = rounds.quadratic, measures.cells, list[str]()
        found: InfluenceResults = {
            **of_audit(quadratic),
            "warnings": [],
            "standard_errors": measures.all_errors(quadratic),
            "counts_priors": bool(quadratic.description.curvature.get("prior")),
            "gain": measures.gain_table(quadratic).to_dict(),
            "gain_each": cells(measures.gain_table(quadratic, "each")),
            "sd_unrestricted": measures.all_deviations(quadratic, unrestricted=True),
            "unidentified": measures.unidentified_sets(quadratic, quadratic.information.from_data),
        }
        shared = len(found)
        if priors_of(quadratic):
            table, told = prior_table(quadratic)
            names = [hyperparameter_name(*column) for column in table]
            found["prior_sensitivity"], notes = cells(table.set_axis(names, axis=1)), notes + told
            if quadratic.quantities is not None:  # which have no priors of their own
                means = [each for each in priors_of(quadratic).values() if each.moment == "mean"]
                found["prior_shifts"] = {each.name: each.span for each in means}
        if quadratic.description.observables:
            table, told = leaving_out.series_table(quadratic)
            found["series_gain"], notes = cells(table), notes + told
        if leaving_out.has_periods(quadratic):
            count = None if confirm else 0
            predicted, actual, told = leaving_out.period_tables(rounds, None, count)
            found["period_predicted"], notes = cells(predicted), notes + told
            found["period_actual"] = cells(actual.dropna(axis=1, how="all"))
        if isinstance(quadratic.objective, OfMoments):
            from dsgesens.sensitivity.moment_measures import moment_precision, moment_sensitivity

            rise = moment_precision(quadratic, "removal")
            found["moment_gain"] = cells(100 * (1 - (1 + rise) ** -0.5))
            found["moment_bias"] = cells(moment_sensitivity(quadratic, "sd"))
        if len(found) == shared:
            raise DsgesensError(
                f"{quadratic.name} has no priors, series, periods or moments to show."
            )
        found["warnings"] = list(dict.fromkeys(notes))
        warn(*(note for note in found["warnings"] if note not in quadratic.warnings))
        super().__init__(quadratic, found["warnings"])
        self._found = found

    def _results(self) -> InfluenceResults:
        return self._found
