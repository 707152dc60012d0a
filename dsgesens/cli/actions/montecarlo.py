"""`dsgesens montecarlo`"""

from typing import Any

from dsgesens.arguments import check_count
from dsgesens.cli import texts
from dsgesens.cli.delivery import deliver_report, report_path, with_warnings
from dsgesens.cli.flags import DATA, SEARCH, TASKS, Flags, names
from dsgesens.cli.inputs import (
    NEEDING_DATA,
    covariance_from,
    fit_from,
    given,
    model_from,
    refuse,
    saved_fit_from,
)
from dsgesens.experiments.running import montecarlo
from dsgesens.experiments.scenarios import Request
from dsgesens.report.monte_carlo_text import monte_carlo_text


def run(flags: Flags, warnings: list[str]) -> str:
    output = report_path(flags)
    asked: dict[str, Any] = {
        "calibrated": texts.split_names(flags["calibrated"]),
        "shifts": texts.shifts(flags["shifts"]),
        "free": [texts.split_names(text) for text in flags["free"] or []] or None,
        "sd": texts.assignments(flags["sd"], "--sd", "delta=0.005"),
        "covariance": covariance_from(flags),
    }
    options = given(flags, ["replications", "seed", "method", *names(TASKS)])
    options["estimated"] = texts.split_names(flags["estimated"])
    subject: Any = saved_fit_from(flags, ["periods", *names(SEARCH)])
    if subject is None and flags["periods"] is not None:
        unwanted = [*NEEDING_DATA, *names(SEARCH)]
        refuse(flags, unwanted, "--periods, which draws samples at the model's values")
        subject, options = model_from(flags), options | given(flags, ["periods", *names(DATA)])
    elif subject is None:
        # A mistyped request should not have to wait for the estimation.
        model = model_from(flags)
        model._calibration.check_names(Request.of(**asked).involved() or [])
        check_count("replications", flags["replications"], 2)
        subject = fit_from(model, flags, warnings)
    result = montecarlo(subject, **asked, **options)
    text = monte_carlo_text(with_warnings(result.to_dict(), warnings))
    return deliver_report(text, result.audit, [result], flags, warnings, output)
