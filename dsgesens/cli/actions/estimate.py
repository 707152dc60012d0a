"""`dsgesens estimate`"""

from dsgesens.cli.delivery import deliver_results, destination
from dsgesens.cli.flags import Flags
from dsgesens.cli.inputs import fit_from, model_from
from dsgesens.report.fit_text import fit_text


def run(flags: Flags, warnings: list[str]) -> str:
    output = destination(flags, "output", [".json"])
    fit = fit_from(model_from(flags), flags, warnings)
    if output is not None:
        fit.save(output)
    return deliver_results(fit.to_dict(), fit_text, flags, warnings)
