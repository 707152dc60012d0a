"""Effective draws per core-second on Smets-Wouters: our NUTS beside Dynare's random walk.

Each is charged its warm-up. We are also charged the mode-finding, and Dynare is not.
"""

import argparse
import os

import arviz as az
import numpy as np
import pandas as pd
from dynare import is_installed, run_dynare

import dsgesens as ds
from dsgesens.arrays import Stack
from dsgesens.readers.shipped import shipped_path


def ours(model: ds.Model, data: pd.DataFrame, seed: int) -> tuple[Stack, float]:
    """With the default settings. The seconds are CPU time, of the chains' processes too."""
    before = sum(os.times()[:4])
    posterior = ds.sample(model, data, seed=seed).posterior
    draws = np.stack([posterior[name] for name in model.estimated], axis=2)
    return draws, sum(os.times()[:4]) - before


def dynares(data: pd.DataFrame, draws: int) -> tuple[Stack, float]:
    """One chain from its own mode, with the scale of Smets and Wouters, less the first tenth."""
    common = "datafile=data, plot_priors=0, nograph"
    text = shipped_path("smets_wouters").read_text() + (
        f"\nestimation({common}, mh_replic=0) y;\nclock_ = cputime;\n"
        f"estimation({common}, mode_compute=0, mode_file='case_/Output/case__mode', "
        f"mh_replic={draws}, mh_nblocks=1, mh_jscale=0.3, mh_drop=0.1, nodiagnostic) y;\n"
        "result.seconds = cputime - clock_;\n"
    )
    collect = (
        "result.draws = []; for k = 1:numel(dir('case_/metropolis/case__mh*_blck1.mat')), "
        "part = load(sprintf('case_/metropolis/case__mh%d_blck1.mat', k)); "
        "result.draws = [result.draws; part.x2]; end"
    )
    result = run_dynare(text, data, collect)
    return np.array(result["draws"])[None, draws // 10 :], result["seconds"]


def summary(draws: Stack, seconds: float) -> dict[str, float]:
    series = np.moveaxis(draws, 2, 0)
    smallest = min(float(az.ess(each, method="bulk")) for each in series)
    r_hat = max(float(az.rhat(each)) for each in series) if len(draws) > 1 else np.nan
    return {
        "draws": draws[..., 0].size,
        "largest R-hat": r_hat,
        "smallest ESS": smallest,
        "core-seconds": seconds,
        "ESS a second": smallest / seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dynare-draws", type=int, default=40_000, help="0 leaves Dynare out")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    model = ds.load_model("smets_wouters")
    data = ds.load_data(ds.paper_data("smets_wouters") / "usmodel_data.mat", model)[-156:]
    runs = {"dsgesens": ours(model, data, arguments.seed)}
    if arguments.dynare_draws and is_installed():
        runs["Dynare"] = dynares(data, arguments.dynare_draws)
        own, theirs = (draws.reshape(-1, len(model.estimated)) for draws, _ in runs.values())
        gaps = np.abs(own.mean(axis=0) - theirs.mean(axis=0)) / own.std(axis=0)
        print(f"The means differ by {np.median(gaps):.2f} sd, and at most by {gaps.max():.2f}.")
        if gaps.max() > 1:
            raise SystemExit("That is not the same posterior, so nothing is compared.")
    table = pd.DataFrame({name: summary(*run) for name, run in runs.items()}).T
    table["ours/this"] = table.loc["dsgesens", "ESS a second"] / table["ESS a second"]
    print(table.to_string(float_format="{:.4g}".format, na_rep=""))


if __name__ == "__main__":
    main()
