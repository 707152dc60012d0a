"""Compares smoothed paths, decompositions and forecasts with Dynare's, for any estimated model.

Both start from the file's starting values. Each gap is the largest over all variables, shocks and
periods, as a share of the variable's range. Needs Octave and Dynare.
"""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dynare import run_dynare

import dsgesens as ds
from dsgesens.dsge.model import calibration_of

AHEAD = 8
AFTERWARDS = """
result.smoothed = oo_.SmoothedVariables; result.shocks = oo_.SmoothedShocks;
result.forecasts = oo_.forecast.Mean; result.parts = oo_.shock_decomposition;
result.irfs = oo_.irfs
"""


def gap(ours: pd.Series, theirs: dict[str, list[float]], scales: pd.Series) -> float:
    gaps = [np.abs(ours[name] - theirs[name]).max() / scales[name] for name in ours.index.unique(0)]
    return float(np.max(gaps))


def compare(path: Path, data: str | None, gaps: bool) -> dict[str, object]:
    model = ds.load_model(path)
    frame = ds.load_data(data, model).copy()
    if gaps:
        frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.1)
    model = model.with_parameters(starts := calibration_of(model).starts)
    options: dict[str, Any] = {
        "first_obs": 1,
        "nobs": len(frame),
        "lik_init": 1,
        "prefilter": False,
    }
    ours = ds.results(
        model, frame, variables=model.variables, periods=20, forecast=AHEAD, **options
    )

    head, command = re.split(
        r"^\s*estimation\s*\(", path.read_text("latin-1"), maxsplit=1, flags=re.M
    )
    lines = [
        f"{re.sub('^SE_(EOBS_)?', 'stderr ', k)}, {x!r};"
        for k, x in starts.items()
        if k[:3] != "CC_"
    ]
    kept = "".join(f"{o}, " for o in ("diffuse_filter", "loglinear", "logdata") if o in command)
    text = f"""{head}
    estimated_params_init; {" ".join(lines)} end;
    estimation({kept}datafile=data, mode_compute=0, mh_replic=0, plot_priors=0, smoother,
        forecast={AHEAD}, consider_all_endogenous, kalman_algo={4 if "diffuse" in kept else 0});
    shock_decomposition(parameter_set=calibration, nograph);
    stoch_simul(order=1, irf=20, irf_plot_threshold=0);"""
    theirs = run_dynare(text, frame, " ".join(AFTERWARDS.split()))

    paths, shocks = ours.smoothed["value"], ours.shocks["value"]
    ranges = pd.concat([paths, shocks]).groupby(level=0).agg(np.ptp).clip(lower=1e-6)
    parts = ours.historical_decomposition.iloc[:, :-2]
    groups = calibration_of(model).definition.reporting.shock_groups
    members = {k: v for each in groups.values() for k, v in each.items()}
    sums = [np.isin(model.shocks, members.get(column, column)) for column in parts]
    their_parts = (
        np.array(sums) @ np.array(theirs["parts"])[: len(model.variables), : len(model.shocks)]
    )
    by_variable = dict(zip(model.variables, their_parts.swapaxes(1, 2), strict=True))
    irfs = [
        np.abs(path - theirs["irfs"][f"{name}_{shock}"]).max() / ranges[name]
        for (shock, name), path in ours.irfs["value"].groupby(level=[0, 1])
    ]
    return {
        "model": path.name,
        "variables": len(model.variables),
        "smoothed": gap(paths, theirs["smoothed"], ranges),
        "shocks": gap(shocks, theirs["shocks"], ranges),
        "forecasts": gap(ours.forecasts["value"], theirs["forecasts"], ranges),
        "parts": max(
            np.abs(parts.loc[k].to_numpy() - x).max() / ranges[k] for k, x in by_variable.items()
        ),
        "irfs": max(irfs),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("data", nargs="?")
    parser.add_argument("--gaps", action="store_true", help="blank a tenth of the data")
    arguments = parser.parse_args()
    print(
        pd.Series(compare(arguments.model, arguments.data, arguments.gaps))
        .map(lambda x: f"{x:.1e}" if isinstance(x, float) else x)
        .to_string()
    )
