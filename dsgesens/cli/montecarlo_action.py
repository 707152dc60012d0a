"""What `montecarlo` does."""

from __future__ import annotations

from typing import Any

from dsgesens.cli.actions import NEEDING_DATA
from dsgesens.cli.check_actions import by_name, covariance_from, shift_list
from dsgesens.cli.delivery import deliver, output_path
from dsgesens.cli.inputs import (
    DATA_FLAGS,
    MODEL_FLAGS,
    Flags,
    fit_from,
    given,
    model_from,
    refuse,
    split_names,
)
from dsgesens.cli.task_flags import task_options
from dsgesens.errors import check_count
from dsgesens.experiments.scenarios import Request
from dsgesens.monte_carlo import montecarlo as run_monte_carlo
from dsgesens.opening import load_fit
from dsgesens.report.monte_carlo_text import monte_carlo_text

_NEEDING_A_FIT = [
    name for name in NEEDING_DATA if name not in ("method", "seed", "workers", "scheduler")
]


def montecarlo(flags: Flags, warnings: list[str]) -> str:
    output = output_path(flags, report=True)
    asked: dict[str, Any] = {
        "calibrated": split_names(flags["calibrated"]),
        "shifts": by_name(flags["shifts"], "--shift", "delta=0.01 or delta=-0.01,0.02", shift_list),
        "free": [split_names(text) for text in flags["free"] or []] or None,
        "sd": by_name(flags["sd"], "--sd", "delta=0.005", float),
        "covariance": covariance_from(flags["covariance"]),
    }
    options = given(flags, ["replications", "seed", "method"]) | task_options(flags)
    options["estimated"] = split_names(flags["estimated"])
    subject: Any
    if flags["model"].lower().endswith(".json"):
        others = ("periods", *_NEEDING_A_FIT, *MODEL_FLAGS, *DATA_FLAGS)
        refuse(flags, others, "a saved fit, which has its own model and data")
        subject = load_fit(flags["model"])
    elif flags["periods"] is not None:
        refuse(flags, _NEEDING_A_FIT, "--periods, which draws samples at the model's values")
        subject, options = model_from(flags), options | given(flags, ["periods", *DATA_FLAGS])
    else:
        # A mistyped request should not have to wait for the estimation.
        model = model_from(flags)
        model._calibration.check_names(Request.of(**asked).involved() or [])
        check_count("replications", flags["replications"], 2)
        subject = fit_from(model, flags, warnings)
    result = run_monte_carlo(subject, **asked, **options)
    report: dict[str, Any] = {"audit": result.audit, "checks": [result]}
    return deliver(result.to_dict(), monte_carlo_text, flags, warnings, output, **report)
