"""`dsgesens solve`"""

from dsgesens.cli.delivery import deliver_results, destination
from dsgesens.cli.flags import Flags
from dsgesens.cli.inputs import model_from
from dsgesens.formats import SOLUTION
from dsgesens.report.solution_text import solution_text
from dsgesens.storage import without_nonfinite


def run(flags: Flags, warnings: list[str]) -> str:
    output, model = destination(flags, "output", [".json"]), model_from(flags)
    solution = model.solve()
    moments = solution.moments()
    results = {
        **SOLUTION.header(),
        "model": model.name,
        "steady_state": solution.steady_state.to_dict(),
        "sd": moments["sd"].to_dict(),
        "autocorrelation": moments["autocorrelation"].to_dict(),
        "variance_decomposition": solution.variance_decomposition().to_dict("index"),
        "nonstationary": list(moments.index[moments["sd"].isna()]),
        "constant": list(moments.index[moments["sd"].notna() & moments["autocorrelation"].isna()]),
        "irf": {s: solution.irf(s, flags["periods"]).to_dict("list") for s in flags["irf"] or []},
    }
    return deliver_results(without_nonfinite(results), solution_text, flags, warnings, output)
