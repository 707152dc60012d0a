"""What each command does. Each takes its flags and the warnings so far, and returns its output."""

from __future__ import annotations

from collections.abc import Callable

from dsgesens import auditing
from dsgesens.audits.of_likelihood import check_request
from dsgesens.audits.result import Audit
from dsgesens.checking import check_model
from dsgesens.cli.delivery import deliver, output_path
from dsgesens.cli.inputs import (
    DATA_FLAGS,
    MODEL_FLAGS,
    SEARCH_FLAGS,
    Flags,
    data_from,
    fit_from,
    given,
    model_from,
    refuse,
    split_names,
)
from dsgesens.model import Model
from dsgesens.opening import load_fit
from dsgesens.report.audit_text import audit_text
from dsgesens.report.fit_text import fit_text
from dsgesens.report.solution_text import check_text, solution_text
from dsgesens.storage import without_nonfinite

NEEDING_DATA = ("data", "datafile", "sample", "nobs", "xls_sheet", "xls_range", *SEARCH_FLAGS)


def audit(flags: Flags, warnings: list[str]) -> str:
    output, result = output_path(flags, report=True), audit_from(flags, warnings)
    return deliver(result.to_dict(), audit_text, flags, warnings, output, audit=result)


def audit_from(
    flags: Flags, warnings: list[str], check: Callable[[Model], None] = lambda model: None
) -> Audit:
    """`check` sees the model before the wait for an estimation."""
    choices = {name: flags[name] for name in ("information", "means", "prior", "robust")}
    choices |= {role: split_names(flags[role]) for role in ("calibrated", "estimated")}
    if flags["model"].lower().endswith(".json"):
        others = ("data", "periods", *MODEL_FLAGS, *SEARCH_FLAGS, *DATA_FLAGS)
        refuse(flags, others, "a saved fit, which has its own model and data")
        result = auditing.audit(load_fit(flags["model"]), **choices)
    elif flags["periods"] is not None:
        refuse(flags, NEEDING_DATA, "--periods, which audits without data")
        options = given(flags, DATA_FLAGS)
        result = auditing.audit(model_from(flags), periods=flags["periods"], **choices, **options)
    else:
        model = model_from(flags)
        check_request(model, choices["estimated"], choices["calibrated"], choices["information"])
        check(model)
        result = auditing.audit(fit_from(model, flags, warnings), **choices)
    return result


def estimate(flags: Flags, warnings: list[str]) -> str:
    output = output_path(flags)
    fit = fit_from(model_from(flags), flags, warnings)
    if output is not None:
        fit.save(output)
    return deliver(fit.to_dict(), fit_text, flags, warnings, None)


def solve(flags: Flags, warnings: list[str]) -> str:
    output, model = output_path(flags), model_from(flags)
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
    return deliver(without_nonfinite(results), solution_text, flags, warnings, output)


def check(flags: Flags, warnings: list[str]) -> str:
    output = output_path(flags)
    results = check_model(model_from(flags), data_from(flags), given(flags, DATA_FLAGS))
    return deliver(results, check_text, flags, warnings, output)
