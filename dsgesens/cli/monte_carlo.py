"""`dsgesens montecarlo`"""

from typing import Any

from dsgesens.arguments import check_count
from dsgesens.cli import inputs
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
from dsgesens.dsge.model import calibration_of
from dsgesens.sensitivity.monte_carlo.experiment import montecarlo
from dsgesens.sensitivity.monte_carlo.page import monte_carlo_page
from dsgesens.sensitivity.monte_carlo.scenarios import ScenarioRequest


def run_montecarlo(flags: Flags, warnings: list[str]) -> str:
    output = report_path(flags)
    asked: dict[str, Any] = {
        "calibrated": inputs.split_names(flags["calibrated"]),
        "shifts": inputs.shifts(flags["shifts"]),
        "free": [inputs.split_names(text) for text in flags["free"] or []] or None,
        "sd": inputs.assignments(flags["sd"], "--sd", "delta=0.005"),
        "covariance": covariance_from(flags),
    }
    options = given(flags, ["replications", "seed", "method", *names(TASKS)])
    options["estimated"] = inputs.split_names(flags["estimated"])
    subject: Any = saved_fit_from(flags, ["periods", *names(SEARCH)])
    if subject is None and flags["periods"] is not None:
        unwanted = [*NEEDING_DATA, *names(SEARCH)]
        refuse(flags, unwanted, "--periods, which draws samples at the model's values")
        subject, options = model_from(flags), options | given(flags, ["periods", *names(DATA)])
    elif subject is None:
        # A mistyped request should not have to wait for the estimation.
        model = model_from(flags)
        calibration_of(model).check_names(ScenarioRequest.of(**asked).involved() or [])
        check_count("replications", flags["replications"], 2)
        subject = fit_from(model, flags, warnings)
        options.pop("method", None)  # the fit has it
    result = montecarlo(subject, **asked, **options)
    page = monte_carlo_page(with_warnings(result.to_dict(), warnings))
    return deliver_report(page, result.audit, [result], flags, warnings, output)
