"""Age effects, and fits to age profiles, as text."""

from __future__ import annotations

from dsgesens.report.layout import bullets, number, page, paragraph, table
from dsgesens.report.sentences import Results

_VIEWS = {
    "cohort": "the cohort view (no trend in the year effects)",
    "period": "the period view (no trend in the cohort effects)",
    "restriction": "the given restriction",
}
_ERRORS = {
    "robust": "Standard errors are robust.",
    "classical": "Standard errors are classical.",
    "clustered": "Standard errors are clustered.",
    "known": "Standard errors follow from those of the cells.",
}
_OUTCOMES_IN_A_TABLE = 3


def age_effects_text(first: Results) -> str:
    names, errors = list(first["effects"]), first["standard_errors"]
    heading = (
        f"Age effects under {_VIEWS[first['normalisation']]}. Their slope is this assumption's, "
        f"and only their curvature is the data's. {_ERRORS[first['covariance']] if errors else ''}"
    )
    tables = []
    for start in range(0, len(names), _OUTCOMES_IN_A_TABLE):
        shown, columns = names[start : start + _OUTCOMES_IN_A_TABLE], []
        for name in shown:
            columns.append([name, *map(number, first["effects"][name].values())])
            if errors:
                columns.append(["s.e.", *(number(each, ".3g") for each in errors[name].values())])
        ages = ["age", *(f"{age:g}" for age in first["effects"][shown[0]])]
        headers, *rows = zip(ages, *columns, strict=True)
        counts = ", ".join(f"{first['rows'][name]:,} for {name}" for name in shown)
        tables.append(table(f"Rows used: {counts}.", headers, rows, "<" + ">" * len(columns)))
    return page(paragraph(heading), *tables, bullets("Warnings", first["warnings"]))
