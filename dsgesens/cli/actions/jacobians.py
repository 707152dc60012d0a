"""`dsgesens jacobians`"""

from typing import Any

from dsgesens.audits.of_jacobians import audit_jacobians
from dsgesens.cli.delivery import deliver_report, report_path
from dsgesens.cli.flags import Flags
from dsgesens.cli.propagated import Quantities
from dsgesens.cli.texts import assignments, split_names
from dsgesens.data import read_parameter_values
from dsgesens.data.matrices import locate, read_matrix
from dsgesens.errors import DsgesensError
from dsgesens.report.layout import page

# By flag, the variable that is looked for in a file that holds several.
_MATRICES = {"g": "G", "d": "D", "w": "W", "direct": "A", "indirect": "B"}
_MATRICES |= {"covariance": "covariance", "residuals": "residuals"}


def run(flags: Flags, warnings: list[str]) -> str:
    sources = _sources(flags)
    output = report_path(flags, [locate(s)[0] for s in sources.values()])
    found = {flag: read_matrix(source, _MATRICES[flag]) for flag, source in sources.items()}
    audit = audit_jacobians(
        found["g"],
        found["d"],
        found.get("w", flags["w"]),
        _values("--estimated", flags["estimated"]),
        _values("--calibrated", flags["calibrated"]),
        covariance=found.get("covariance"),
        residuals=found.get("residuals"),
        simulations=flags["simulations"],
        accuracy=flags["accuracy"],
        name=locate(sources["g"])[0].name,
    )
    checks: list[Any] = []
    if "direct" in found:
        values = flags["quantities"] and _values("--quantities", flags["quantities"])
        checks.append(Quantities(audit, values, found["direct"], found["indirect"]))
    if flags["generalise"] is not None:
        checks.append(audit.generalise(split_names(flags["generalise"])))
    text = page(audit._text(warnings), *map(repr, checks))
    return deliver_report(text, audit, checks, flags, warnings, output)


def _sources(flags: Flags) -> dict[str, str]:
    sources = {flag: flags[flag] for flag in _MATRICES if flags[flag] is not None}
    if flags["d"] is None:
        path, name = locate(flags["g"])
        if name or path.suffix.lower() not in (".mat", ".npz"):
            raise DsgesensError("Give G, D and W: three files, or one .mat or .npz with all three.")
        sources |= {"d": flags["g"], "w": flags["g"]}
    elif flags["w"] is None:
        raise DsgesensError("Give W after G and D: a file, or identity, diagonal or optimal.")
    elif flags["w"] in ("identity", "diagonal", "optimal"):
        del sources["w"]
    given = [flag for flag in ("direct", "indirect", "quantities") if flags[flag] is not None]
    if given and given[:2] != ["direct", "indirect"]:
        raise DsgesensError("Quantities of interest need both --direct and --indirect.")
    return sources


def _values(flag: str, text: str) -> dict[str, float]:
    if "=" not in text or locate(text)[0].is_file():
        if "." not in text:
            raise DsgesensError(f"{flag} needs values, as in a=1,b=2, or a file; not '{text}'.")
        return read_parameter_values(text)
    return assignments(text.split(","), flag, "a=1,b=2") or {}
