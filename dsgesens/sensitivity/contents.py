"""What goes into a report, gathered from an audit and its checks as plain values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.errors import DsgesensError
from dsgesens.report.blocks import Block, Document, Paragraph
from dsgesens.report.display import Displayed, Sectioned, page_of, sections_of, stored_key
from dsgesens.report.names import Names
from dsgesens.report.record import facts, versions, without_folders
from dsgesens.sensitivity.findings import Audited
from dsgesens.sensitivity.measures import all_values, cells
from dsgesens.sensitivity.pages.appendix import Contents, appendix
from dsgesens.sensitivity.pages.check_sections import check_section
from dsgesens.sensitivity.pages.figures import responses_picture
from dsgesens.sensitivity.pages.results import ShownAudit
from dsgesens.sensitivity.pages.scales import shown
from dsgesens.sensitivity.pages.what_if import what_if
from dsgesens.sensitivity.priors import strongest_priors, with_priors
from dsgesens.sensitivity.propagation import most_widened, responses
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.robustness.uncertainty import error_covariance
from dsgesens.storage import REPORT, __version__, to_json, without_nonfinite

_RESPONSES, _PRIOR_SLIDERS = 6, 6


class Sources:
    def __init__(self, audit: Audited | None, checks: Sequence[Any], warnings: Sequence[str]):
        self.findings = findings = None if audit is None else audit._findings
        self.checks = _by_kind(checks)
        self.results = None if findings is None else without_folders(findings.results())
        self.check_results = {k: without_folders(each.to_dict()) for k, each in self.checks.items()}
        if findings is not None:
            for kind, check in self.checks.items():
                _check_belongs(kind, check, self.check_results[kind], findings.quadratic)
        parts = [self.results or {}, *self.check_results.values()]
        own = [note for each in parts for note in each.get("warnings", [])]
        self.warnings = list(dict.fromkeys([*own, *map(without_folders, warnings)]))

    def record(self) -> dict[str, Any]:
        found: dict[str, Any] = {"versions": versions(__version__)}
        if self.findings is not None and self.results is not None:
            quadratic = self.findings.quadratic
            found |= {
                "model": self.results["model"],
                **quadratic.objective.provenance(quadratic.names),
            }
            # As the argument: by default a DSGE fit predicts exactly, and False would undo that.
            robust = self.results["robust"] or (None if quadratic.uses_hessian else False)
            found["audit"] = self.results["curvature"] | {"robust": robust}
            found["audit"] |= {"sd": dict(sd)} if (sd := self.findings.sd) else {}
        if "comparison" in self.checks:
            for run, draws in self.checks["comparison"]._draws.items():
                found[f"{run}_sampling"] = {k: v for k, v in draws.settings.items() if k != "names"}
        return dict(without_folders(without_nonfinite(found)))

    def json(self) -> str:
        """The audit's `to_dict`, and more."""
        header = {"format": REPORT.name, "version": REPORT.version}
        more = {"warnings": self.warnings, "checks": self.check_results, "record": self.record()}
        return to_json({**header, **dict(self.results or {}), **more})

    def by_result(self) -> dict[str, dict[str, Any]]:
        """Warnings come first, and once."""
        header = {"format": REPORT.name, "version": REPORT.version, "warnings": self.warnings}
        found = {"audit": dict(self.results or {}), **self.check_results}
        if self.results is not None:
            information = self.results["information"]
            names, matrix = information["names"], information["matrix"]
            rows = (dict(zip(names, row, strict=True)) for row in matrix)
            found["audit"]["information"] = dict(zip(names, rows, strict=True))
        found = {
            kind: {key: value for key, value in each.items() if key != "warnings"}
            for kind, each in found.items()
        }
        return {"report": header, **found, "record": self.record()}

    def document(self, title: str | None, symbols: bool, pictures: bool) -> Document:
        results = None if self.results is None else shown(self.results)
        names, panel, bands = Names(), None, []
        if self.findings is not None and results is not None:
            quadratic = self.findings.quadratic
            wide = self._with_priors(quadratic)
            names = wide.shown_names()
            names = names if symbols else Names(names.by_mark.values(), long=names.long)
            if not results["no_maximum"]:
                limits = {name: wide.limits(name) for name in wide.names}
                panel = what_if(_widened(results, wide), limits, self._verified_ranges(quadratic))
                bands = self._responses(quadratic, names, results) if pictures else []
        checks = []
        for kind, check in self.checks.items():
            if isinstance(check, Sectioned):
                names, sections = sections_of(check, kind, names, symbols, pictures)
            else:
                sections = [check_section(kind, page_of(check), self.check_results[kind], names)]
            checks += sections
        contents = Contents(
            results, names, panel, bands, checks, self.warnings, facts(self.record())
        )
        model = (results or next(iter(self.check_results.values())))["model"]
        return appendix(contents, f"Calibration audit of {model}" if title is None else str(title))

    def _with_priors(self, quadratic: Quadratic) -> Quadratic:
        """With those that get sliders: any that were verified, and the most influential."""
        found = self.check_results
        verified = [found[kind]["parameters"] for kind in found if kind.startswith("verification")]
        strongest = strongest_priors(quadratic, _PRIOR_SLIDERS) if "influences" in found else []
        return with_priors(quadratic, strongest, *verified)

    def _responses(self, quadratic: Quadratic, names: Names, results: ShownAudit) -> list[Block]:
        model, errors = quadratic.model, self.check_results.get("standard_errors")
        if model is None or not results["calibrated"]:
            return []
        sd = None if errors else {name: abs(shift) for name, shift in results["shifts"].items()}
        try:
            given = error_covariance(quadratic, sd, None, errors["covariance"] if errors else None)
            variables = model.observables or model.variables
            found, notes = responses(quadratic, given, variables=variables)
        except DsgesensError as error:
            return [Paragraph(f"They could not be drawn. {without_folders(str(error))}")]
        widest = most_widened(found, _RESPONSES)
        known = [names.mark(name) for name in errors["known"]] if errors else None
        labels = quadratic.shown_names([*model.variables, *model.shocks])
        pictures = [responses_picture(widest, labels, known, results)] if widest else []
        return [*pictures, *(Paragraph(note, alarming=True) for note in notes)]

    def _verified_ranges(self, quadratic: Quadratic) -> dict[str, tuple[float, float]]:
        """A verification of the exact sensitivity does not vouch for the approximate one."""
        ours = quadratic.response.total
        return {
            name: (found["range"][0], found["range"][1])
            for kind, check in self.checks.items()
            if kind.startswith("verification")
            and np.allclose(
                check._quadratic.response.total[ours.columns], ours, atol=0, equal_nan=True
            )
            for name, found in self.check_results[kind]["parameters"].items()
        }


def _widened(results: ShownAudit, wide: Quadratic) -> ShownAudit:
    """With the priors' values among the calibrated ones, as far as the sliders need them."""
    names = [name for name in wide.calibrated if name not in results["values"]]
    slopes = without_nonfinite(cells(wide.response.total[names]))
    return {
        **results,
        "calibrated": [*results["calibrated"], *names],
        "values": all_values(wide),
        "sd_unrestricted": {**results["sd_unrestricted"], **{n: wide.usual_span(n) for n in names}},
        "predicted": {name: {**row, **slopes[name]} for name, row in results["predicted"].items()},
    }


def _by_kind(checks: Sequence[Any]) -> dict[str, Any]:
    """They are numbered from the second of a kind."""
    named: dict[str, Any] = {}
    for check in checks:
        if not (isinstance(check, Displayed) and hasattr(check, "to_dict")):
            raise DsgesensError(
                "After its name, a report takes results such as those of audit.verify() and "
                f"ds.compare(), not {type(check).__name__}."
            )
        kind = stored_key(check)
        kinds = [kind, *(f"{kind}_{count}" for count in range(2, len(checks) + 1))]
        named[next(each for each in kinds if each not in named)] = check
    return named


def _check_belongs(kind: str, check: Any, results: dict[str, Any], quadratic: Quadratic) -> None:
    model = without_folders(quadratic.name)
    if results.get("model", model) != model:
        raise DsgesensError(f"The {kind} is of {results['model']}, but the audit is of {model}.")
    if kind.startswith(("verification", "influences")):
        theirs, ours = check._quadratic, with_priors(quadratic, check._quadratic.calibrated)
        if not pd.Series(all_values(theirs)).equals(pd.Series(all_values(ours))):
            raise DsgesensError(
                f"The result '{kind}' is of another audit, with other parameters, quantities or "
                "values. Save it with the audit that made it."
            )
