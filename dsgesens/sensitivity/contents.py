"""What goes into a report, gathered from an audit and its checks as plain values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dsgesens import __version__
from dsgesens.dsge.labels import names_in
from dsgesens.errors import DsgesensError
from dsgesens.report.appendix import Contents, appendix
from dsgesens.report.appendix_figures import responses_picture
from dsgesens.report.blocks import Block, Document, Paragraph, blocks_of
from dsgesens.report.check_sections import check_section
from dsgesens.report.names import Names
from dsgesens.report.notebook import Displayed, stored_key
from dsgesens.report.record import facts, versions, without_folders
from dsgesens.report.scales import shown
from dsgesens.report.what_if import what_if
from dsgesens.sensitivity.response_bands import most_widened, responses
from dsgesens.storage import REPORT, without_nonfinite

if TYPE_CHECKING:
    from dsgesens.sensitivity.audit import Audit

_RESPONSES = 6


@dataclass(frozen=True)
class Sources:
    audit: Audit | None
    results: dict[str, Any] | None
    checks: dict[str, Any]  # by kind, numbered from the second of a kind
    check_results: dict[str, dict[str, Any]]
    warnings: list[str]

    @classmethod
    def of(cls, audit: Audit | None, checks: Sequence[Any], warnings: Sequence[str]) -> Sources:
        named, notes = _by_kind(checks), list(warnings)
        results = None if audit is None else without_folders(audit.to_dict())
        check_results = {kind: without_folders(check.to_dict()) for kind, check in named.items()}
        if audit is not None:
            for kind, check in named.items():
                _check_belongs(kind, check, check_results[kind], audit)
        own = [each.get("warnings", []) for each in [results or {}, *check_results.values()]]
        every = [note for each in [*own, without_folders(notes)] for note in each]
        return cls(audit, results, named, check_results, list(dict.fromkeys(every)))

    def record(self) -> dict[str, Any]:
        found: dict[str, Any] = {"versions": versions(__version__)}
        if self.audit is not None and self.results is not None:
            found |= {"model": self.results["model"], **self.audit._origin.provenance()}
            # As the argument: by default a DSGE fit predicts exactly, and False would undo that.
            robust = self.results["robust"] or (None if self.audit._basis.leads else False)
            found["audit"] = self.results["curvature"] | {"robust": robust}
            found["audit"] |= {"sd": dict(sd)} if (sd := self.audit._request.sd) else {}
        if "comparison" in self.checks:
            for run, draws in self.checks["comparison"]._draws.items():
                found[f"{run}_sampling"] = {k: v for k, v in draws.settings.items() if k != "names"}
        return dict(without_folders(without_nonfinite(found)))

    def as_one_object(self) -> dict[str, Any]:
        """The audit's `to_dict`, and more."""
        header = {"format": REPORT.name, "version": REPORT.version}
        more = {"warnings": self.warnings, "checks": self.check_results, "record": self.record()}
        return {**header, **(self.results or {}), **more}

    def by_result(self) -> dict[str, dict[str, Any]]:
        """Warnings come first, and once."""
        header = {"format": REPORT.name, "version": REPORT.version, "warnings": self.warnings}
        found = {"audit": dict(self.results or {}), **self.check_results}
        if self.results is not None:
            names, matrix = self.results["information"].values()
            rows = (dict(zip(names, row, strict=True)) for row in matrix)
            found["audit"]["information"] = dict(zip(names, rows, strict=True))
        found = {
            kind: {key: value for key, value in each.items() if key != "warnings"}
            for kind, each in found.items()
        }
        return {"report": header, **found, "record": self.record()}

    def document(self, title: str | None, symbols: bool, pictures: bool) -> Document:
        audit, results = self.audit, self.results
        names, panel, bands = Names(), None, []
        if audit is not None and results is not None:
            results = shown(results)
            names = audit._labels()
            names = names if symbols else Names(names.by_mark.values(), long=names.long)
            if not results["no_maximum"]:
                panel = what_if(results, audit._origin.bounds(), self._verified_ranges(audit))
                bands = self._responses(audit, names, results) if pictures else []
        checks = [
            check_section(kind, blocks_of(repr(check)), self.check_results[kind], names)
            for kind, check in self.checks.items()
        ]
        contents = Contents(
            results, names, panel, bands, checks, self.warnings, facts(self.record())
        )
        model = (results or next(iter(self.check_results.values())))["model"]
        return appendix(contents, f"Calibration audit of {model}" if title is None else str(title))

    def _responses(self, audit: Audit, names: Names, results: dict[str, Any]) -> list[Block]:
        model, errors = audit._origin.model, self.check_results.get("standard_errors")
        if model is None or not results["calibrated"]:
            return []
        uncertainty = {"sd": {name: abs(shift) for name, shift in results["shifts"].items()}}
        if errors:
            uncertainty = {"covariance": errors["covariance"]}
        try:
            variables = model.observables or model.variables
            found, notes = responses(audit, uncertainty, variables=variables)
        except DsgesensError as error:
            return [Paragraph(f"They could not be drawn. {without_folders(str(error))}")]
        widest = most_widened(found, _RESPONSES)
        known = [names.mark(name) for name in errors["known"]] if errors else None
        labels = names_in(audit._origin, [*model.variables, *model.shocks])
        pictures = [responses_picture(widest, labels, known, results)] if widest else []
        return [*pictures, *(Paragraph(note, alarming=True) for note in notes)]

    def _verified_ranges(self, audit: Audit) -> dict[str, tuple[float, float]]:
        """A verification of the exact sensitivity does not vouch for the approximate one."""
        ours = audit._subject().sensitivity
        return {
            name: (found["range"][0], found["range"][1])
            for kind, check in self.checks.items()
            if kind.startswith("verification")
            and np.allclose(check._subject.sensitivity, ours, atol=0, equal_nan=True)
            for name, found in self.check_results[kind]["parameters"].items()
        }


def _by_kind(checks: Sequence[Any]) -> dict[str, Any]:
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


def _check_belongs(kind: str, check: Any, results: dict[str, Any], audit: Audit) -> None:
    model = without_folders(audit._context["model"])
    if results.get("model", model) != model:
        raise DsgesensError(f"The {kind} is of {results['model']}, but the audit is of {model}.")
    if kind.startswith("verification"):
        theirs, ours = check._subject, audit._subject()
        if (theirs.estimates, theirs.calibration) != (ours.estimates, ours.calibration):
            raise DsgesensError(
                "The verification is of another audit, with other parameters or values. Save it "
                "with the audit whose verify() made it."
            )
