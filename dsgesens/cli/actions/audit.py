"""`dsgesens audit`"""

from dsgesens.cli.delivery import deliver_report, report_path, with_warnings
from dsgesens.cli.flags import Flags
from dsgesens.cli.inputs import audit_from
from dsgesens.report.audit_text import audit_text


def run(flags: Flags, warnings: list[str]) -> str:
    output, audit = report_path(flags), audit_from(flags, warnings)
    text = audit_text(with_warnings(audit.to_dict(), warnings))
    return deliver_report(text, audit, [], flags, warnings, output)
