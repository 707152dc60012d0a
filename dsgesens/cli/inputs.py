"""From a command's flags to its names, values, model, data, fit and audit."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from dsgesens import fitting
from dsgesens.arguments import check_choice
from dsgesens.cli.flags import DATA, ESTIMATION, MODEL, WORKERS, Flags, names
from dsgesens.dsge.fit import FIT_METHODS, Fit
from dsgesens.dsge.loading import load_model
from dsgesens.dsge.model import Model, calibration_of
from dsgesens.dsge.saved import saved_estimates
from dsgesens.errors import DsgesensError
from dsgesens.estimation.fit import Estimates
from dsgesens.fitting import load_fit
from dsgesens.readers.data.matrices import read_matrix
from dsgesens.readers.dynare import parse_define
from dsgesens.sensitivity import auditing
from dsgesens.sensitivity.audit import Audit
from dsgesens.sensitivity.auditing import check_request
from dsgesens.sensitivity.quantities.forms import quantity_of, vocabulary_of


def split_names(text: str | None) -> list[str] | None:
    return None if text is None else text.replace(",", " ").split()


def assignments(
    texts: list[str] | None, flag: str, example: str, read: Callable[[str], Any] = float
) -> dict[str, Any] | None:
    """None if there are none. `read` raises ValueError for a value that it cannot use."""
    found: dict[str, Any] = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in found:
            raise DsgesensError(f"{flag} names {name} twice.")
        try:
            if not name:
                raise ValueError
            found[name] = read(value)
        except ValueError:
            raise DsgesensError(f"Write {flag} as in {example}, not as '{text}'.") from None
    return found or None


def shifts(texts: list[str] | None) -> dict[str, Any] | None:
    """A comma or a sign makes a value a list of the very shifts to try."""

    def read(text: str) -> float | list[float]:
        if "," in text or text.startswith(("+", "-")):
            return [float(part) for part in text.split(",") if part.strip()]
        return float(text)

    return assignments(texts, "--shift", "delta=0.01 or delta=-0.01,0.02", read)


def intervals(texts: list[str] | None, flag: str) -> dict[str, Any] | None:
    def read(text: str) -> tuple[float, float]:
        low, high = text.split(":")
        return float(low), float(high)

    return assignments(texts, flag, "delta=0.02:0.03", read)


NEEDING_DATA = ("data", "datafile", "sample", "nobs", "columns", "rows", "xls_sheet", "xls_range")


def given(flags: Flags, wanted: Iterable[str]) -> Flags:
    return {name: flags[name] for name in wanted if flags[name] is not None}


def refuse(flags: Flags, unwanted: Iterable[str], other: str) -> None:
    spelled = {"data": "DATA", "settings": "--set", "defines": "-D", "columns": "--column"}
    for name, value in given(flags, unwanted).items():
        if value not in ([], ()):
            flag = spelled.get(name, f"--{name.replace('_', '-')}")
            raise DsgesensError(f"{flag} cannot be used with {other}.")


def model_from(flags: Flags) -> Model:
    return load_model(
        flags["model"],
        defines=dict(parse_define(text) for text in flags["defines"] or []),
        parameters=assignments(flags["settings"], "--set", "delta=0.02"),
        parameter_file=flags["parameters"],
        freeze_assignments=flags["freeze_assignments"] is not False,
        estimation=flags["estimation"],
        ignore=split_names(",".join(flags["ignore"] or [])) or (),
    )


def data_from(flags: Flags) -> Flags:
    """The data and their options, as keywords."""
    if flags["data"] is not None:
        refuse(flags, ["datafile"], "DATA, which is the same thing")
    columns = assignments(flags["columns"], "--column", "interest=FEDFUNDS", _not_empty)
    return {"data": flags["data"], **given(flags | {"columns": columns}, names(DATA))}


def _not_empty(text: str) -> str:
    if not text:
        raise ValueError
    return text


def covariance_from(flags: Flags) -> Any:
    return None if flags["covariance"] is None else read_matrix(flags["covariance"], "covariance")


def saved_fit_from(flags: Flags, unwanted: Iterable[str] = ()) -> Fit | None:
    """None if MODEL names no saved fit."""
    if not flags["model"].lower().endswith(".json"):
        return None
    others = [name for name in ("data", *unwanted, *names(MODEL, DATA)) if name in flags]
    refuse(flags, others, "a saved fit, which has its own model and data")
    fit: Any = load_fit(flags["model"])
    return fit


def fit_from(model: Model, flags: Flags, warnings: list[str], intervals: bool = True) -> Estimates:
    calibration, search = calibration_of(model), given(flags, names(ESTIMATION, WORKERS))
    definition, method = calibration.definition, search.pop("method", None)
    if method is None and definition.command == "method_of_moments":
        method = "moments" if definition.moments and definition.moments.products else None
    check_choice("method", method or "ml", (*FIT_METHODS, "moments"))
    if method != "moments":
        fit = fitting.estimate(
            model, method=method, intervals=intervals, **data_from(flags), **search
        )
    else:
        from dsgesens.dsge.matching import matching_problem

        if "at" in search:
            search["at"] = saved_estimates(search["at"], calibration, method)
        fit = fitting.estimate(matching_problem(model, **data_from(flags)), **search)
    return replace(fit, warnings=list(dict.fromkeys([*warnings, *fit.warnings])))


def quantities_from(flags: Flags) -> dict[str, str] | None:
    """Those of --quantity, by label. A text may follow a name and "="."""
    found: dict[str, str] = {}
    for given in flags["quantities"] or []:
        named = re.fullmatch(r"([^=<>!]*)=(?!=)(.*)", given, re.DOTALL)
        name, text = named.groups() if named else (given, given)
        if found.setdefault(" ".join(name.split()), text).split() != text.split():
            raise DsgesensError(f"--quantity names {name.strip()} twice.")
    return found or None


def audit_from(
    flags: Flags, warnings: list[str], check: Callable[[Model], None] = lambda model: None
) -> Audit:
    """`check` sees the model before the wait for an estimation."""
    choices = {name: flags[name] for name in ("information", "means", "prior", "robust", "confirm")}
    choices["sd"] = assignments(flags["sd"], "--sd", "delta=0.005")
    choices["quantities"] = quantities_from(flags)
    choices |= {role: split_names(flags[role]) for role in ("calibrated", "estimated")}
    if (fit := saved_fit_from(flags, ["periods", *names(ESTIMATION)])) is not None:
        return auditing.audit(fit, **choices)
    if flags["periods"] is not None:
        refuse(flags, [*NEEDING_DATA, *names(ESTIMATION)], "--periods, which audits without data")
        options = given(flags, ["periods", *names(DATA)])
        return auditing.audit(model_from(flags), **choices, **options)
    model = model_from(flags)
    check_request(model, choices["estimated"], choices["calibrated"], choices["information"])
    calibration_of(model).check_names(choices["sd"] or {})
    if choices["quantities"]:
        quantity_of(choices["quantities"], vocabulary_of(model))
    check(model)
    return auditing.audit(fit_from(model, flags, warnings), **choices)
