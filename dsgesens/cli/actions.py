"""What each command does. Each takes its flags and the warnings so far, and returns its output."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from dsgesens import auditing, estimating
from dsgesens.checking import check_model
from dsgesens.errors import DsgesensError
from dsgesens.fit import Fit, load_fit
from dsgesens.language import parse_define
from dsgesens.language.definition import EstimationOptions
from dsgesens.loading import load_model
from dsgesens.model import Model
from dsgesens.report.audit_text import audit_text
from dsgesens.report.fit_text import fit_text
from dsgesens.report.solution_text import check_text, solution_text
from dsgesens.storage import check_writable, to_json, without_nonfinite, write_atomically

Flags = dict[str, Any]

_MODEL_FLAGS = ("settings", "defines", "parameters", "freeze_assignments")
_SEARCH_FLAGS = ("method", "starts", "seed", "max_iterations", "at")
_DATA_FLAGS = ("sample", *(option.name for option in fields(EstimationOptions)))
_NEEDING_DATA = ("data", "datafile", "sample", "nobs", "xls_sheet", "xls_range", *_SEARCH_FLAGS)


def audit(flags: Flags, warnings: list[str]) -> str:
    output = _output_path(flags)
    choices = {name: flags[name] for name in ("information", "means", "prior")}
    choices |= {role: _names(flags[role]) for role in ("calibrated", "estimated")}
    if flags["model"].lower().endswith(".json"):
        others = ("data", "periods", *_MODEL_FLAGS, *_SEARCH_FLAGS, *_DATA_FLAGS)
        _refuse(flags, others, "a saved fit, which has its own model and data")
        result = auditing.audit(load_fit(flags["model"]), **choices)
    elif flags["periods"] is not None:
        _refuse(flags, _NEEDING_DATA, "--periods, which audits without data")
        options = _given(flags, _DATA_FLAGS)
        result = auditing.audit(_model(flags), periods=flags["periods"], **choices, **options)
    else:
        model = _model(flags)
        auditing.check_request(
            model, choices["estimated"], choices["calibrated"], choices["information"]
        )
        result = auditing.audit(_fit(model, flags, warnings), **choices)
    return _deliver(result.to_dict(), audit_text, flags, warnings, output)


def estimate(flags: Flags, warnings: list[str]) -> str:
    output = _output_path(flags)
    fit = _fit(_model(flags), flags, warnings)
    if output is not None:
        fit.save(output)
    return _deliver(fit.to_dict(), fit_text, flags, warnings, None)


def solve(flags: Flags, warnings: list[str]) -> str:
    output, model = _output_path(flags), _model(flags)
    solution = model.solve()
    moments = solution.moments()
    results = {
        "model": model.name,
        "steady_state": solution.steady_state.to_dict(),
        "sd": moments["sd"].to_dict(),
        "autocorrelation": moments["autocorrelation"].to_dict(),
        "variance_decomposition": solution.variance_decomposition().to_dict("index"),
        "nonstationary": list(moments.index[moments["sd"].isna()]),
        "constant": list(moments.index[moments["sd"].notna() & moments["autocorrelation"].isna()]),
        "irf": {s: solution.irf(s, flags["periods"]).to_dict("list") for s in flags["irf"] or []},
    }
    return _deliver(without_nonfinite(results), solution_text, flags, warnings, output)


def check(flags: Flags, warnings: list[str]) -> str:
    output = _output_path(flags)
    results = check_model(_model(flags), _data(flags), _given(flags, _DATA_FLAGS))
    return _deliver(results, check_text, flags, warnings, output)


def _model(flags: Flags) -> Model:
    return load_model(
        flags["model"],
        defines=dict(parse_define(text) for text in flags["defines"] or []),
        parameters=dict(_setting(text) for text in flags["settings"] or []),
        parameter_file=flags["parameters"],
        freeze_assignments=flags["freeze_assignments"],
    )


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise DsgesensError(f"--set takes NAME=NUMBER, as in delta=0.02, not '{text}'.") from None


def _data(flags: Flags) -> str | None:
    if flags["data"] is not None:
        _refuse(flags, ["datafile"], "DATA, which is the same thing")
    source: str | None = flags["data"]
    return source


def _fit(model: Model, flags: Flags, warnings: list[str]) -> Fit:
    fit = estimating.estimate(model, _data(flags), **_given(flags, _SEARCH_FLAGS + _DATA_FLAGS))
    return replace(fit, warnings=_merged(warnings, fit.warnings))


def _names(text: str | None) -> list[str] | None:
    return None if text is None else text.replace(",", " ").split()


def _given(flags: Flags, names: Iterable[str]) -> Flags:
    return {name: flags[name] for name in names if flags[name] is not None}


def _refuse(flags: Flags, names: Iterable[str], other: str) -> None:
    spelled = {"data": "DATA", "settings": "--set", "defines": "-D"}
    for name, value in _given(flags, names).items():
        if value not in ([], ()) and (value or name != "freeze_assignments"):
            flag = spelled.get(name, f"--{name.replace('_', '-')}")
            raise DsgesensError(f"{flag} cannot be used with {other}.")


def _output_path(flags: Flags) -> Path | None:
    if flags["output"] is None:
        return None
    path = Path(flags["output"]).expanduser()
    if path.suffix.lower() != ".json":
        raise DsgesensError(f"--output writes JSON, so '{path}' must end in .json.")
    check_writable(path)
    for source in (flags["model"], flags["parameters"]):
        if source is not None and path.resolve() == Path(source).expanduser().resolve():
            raise DsgesensError(f"--output would overwrite {source}, which is an input.")
    return path


def _merged(first: list[str], second: list[str]) -> list[str]:
    return list(dict.fromkeys([*first, *second]))


def _deliver(
    results: dict[str, Any],
    as_text: Callable[[dict[str, Any]], str],
    flags: Flags,
    warnings: list[str],
    output: Path | None,
) -> str:
    results["warnings"] = _merged(results.get("warnings", []), warnings)
    if output is not None:
        write_atomically(output, to_json(results))
    return to_json(results).rstrip() if flags["json"] else as_text(results)
