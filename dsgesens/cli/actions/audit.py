"""`dsgesens audit`"""

from dsgesens.cli.delivery import deliver_report, report_path
from dsgesens.cli.flags import Flags
from dsgesens.cli.inputs import audit_from


def run(flags: Flags, warnings: list[str]) -> str:
    output, audit = report_path(flags), audit_from(flags, warnings)
    return deliver_report(audit._text(warnings), audit, [], flags, warnings, output)
