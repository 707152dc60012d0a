"""`dsgesens check`"""

from dsgesens.cli.delivery import deliver_results, destination
from dsgesens.cli.flags import Flags
from dsgesens.cli.inputs import data_from, model_from
from dsgesens.dsge.checking import check_model
from dsgesens.formats import CHECK
from dsgesens.report.check_text import check_text


def run(flags: Flags, warnings: list[str]) -> str:
    output = destination(flags, "output", [".json"])
    results = CHECK.header() | check_model(model_from(flags), **data_from(flags))
    return deliver_results(results, check_text, flags, warnings, output)
