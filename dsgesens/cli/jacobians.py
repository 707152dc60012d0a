"""What the `jacobians` command does."""

from __future__ import annotations

from typing import Any

import pandas as pd

from dsgesens.audits.of_jacobians import audit_jacobians
from dsgesens.cli.delivery import deliver, output_path
from dsgesens.cli.inputs import Flags, split_names
from dsgesens.cli.propagated import Quantities
from dsgesens.data.matrices import locate, read_matrix
from dsgesens.data.parameters import read_parameter_values
from dsgesens.errors import DsgesensError
from dsgesens.functions import inputs
from dsgesens.report.audit_text import audit_text
from dsgesens.report.layout import page
from dsgesens.storage import without_nonfinite

# By flag, the variable that is looked for in a file that holds several.
_MATRICES = {"g": "G", "d": "D", "w": "W", "direct": "A", "indirect": "B"}
_MATRICES |= {"covariance": "covariance", "residuals": "residuals"}


def jacobians(flags: Flags, warnings: list[str]) -> str:
    sources = _sources(flags)
    output = output_path(flags, report=True, inputs=[locate(s)[0] for s in sources.values()])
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
    sections: dict[str, Any] = {}
    if "direct" in found:
        values = flags["quantities"] and _values("--quantities", flags["quantities"])
        sections["quantities"] = Quantities(audit, values, found["direct"], found["indirect"])
    if flags["generalise"] is not None:
        sections["generalisation"] = audit.generalise(split_names(flags["generalise"]))
    sensitivity: pd.DataFrame = audit.moment_sensitivity()
    results = {
        **audit.to_dict(),
        "moment_sensitivity": without_nonfinite(
            sensitivity.set_axis(list(map(inputs.label, sensitivity)), axis=1).to_dict("index")
        ),
        **{key: section.to_dict() for key, section in sections.items()},
    }

    def as_text(results: dict[str, Any]) -> str:
        return page(audit_text(results), *map(repr, sections.values()))

    checks = list(sections.values())
    return deliver(results, as_text, flags, warnings, output, audit=audit, checks=checks)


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
    pairs = [[part.strip() for part in item.partition("=")[::2]] for item in text.split(",")]
    if not all(name for name, _ in pairs):
        raise DsgesensError(f"{flag} needs a name for each value, as in a=1,b=2; not '{text}'.")
    return inputs.named_values(pd.Series([v for _, v in pairs], [n for n, _ in pairs]), flag)
