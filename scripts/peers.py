"""Other programs' Smets-Wouters likelihoods, for the benchmark."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
from dynare import OBJECTIVE, is_installed, run_dynare
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import dsgesens as ds
from dsgesens.arrays import Vector
from dsgesens.dsge.measurement import Layout
from dsgesens.readers.shipped import shipped_path


def statsmodels_filter(model: ds.Model, data: pd.DataFrame) -> Callable[[], float]:
    """The filter alone, on the solved system of the states and the observables."""
    point = model.solve()._point
    layout, states = Layout.whole(point.program), len(point.program.structure.states)
    size, observed = len(layout.rows), data.shape[1]
    transition = np.hstack([layout.arrays(point)[0], np.zeros((size, observed))])
    impact = point.policy[layout.rows, states:]
    kalman = KalmanFilter(observed, size, impact.shape[1])
    kalman.bind(np.ascontiguousarray(data - point.values[point.program.means]))
    kalman["design"], kalman["transition"] = np.eye(size)[states:], transition
    kalman["selection"], kalman["state_cov"] = impact, np.eye(impact.shape[1])
    covariance = scipy.linalg.solve_discrete_lyapunov(transition, impact @ impact.T)
    kalman.initialize_known(np.zeros(size), covariance)
    return lambda: float(kalman.loglike())


def dsgelab_likelihood(model: ds.Model, data: pd.DataFrame) -> Callable[[Vector], float] | None:
    if find_spec("dsgelab") is None:
        return None
    from dsgelab.dynare import from_mod

    problem = from_mod(shipped_path("smets_wouters")).estimation_problem(data.to_dict("list"))
    order = [model.estimated.index(name) for name in problem.names]
    return lambda x: float(problem.log_likelihood(x[order]))


def dynare_run(data: pd.DataFrame) -> dict[str, Any] | None:
    """Its log-posterior at the file's values and at its mode, and the seconds for each."""
    if not is_installed():
        return None
    text = shipped_path("smets_wouters").read_text() + (
        "\nclock_ = tic;\n"
        "estimation(datafile=data, mh_replic=0, plot_priors=0, nograph) y;\n"
        "result.mode_seconds = toc(clock_);\n"
    )
    timing = (
        "result.mode = oo_.posterior.optimization.log_density; "
        "start = set_prior(estim_params_, M_, options_); x = start; "
        f"result.start = {OBJECTIVE}; times = []; "
        f"for k = 1:200, x = start*(1 - k*1e-5); clock_ = tic; {OBJECTIVE}; "
        "times(k) = toc(clock_); end; result.likelihood_seconds = median(times)"
    )
    result: dict[str, Any] = run_dynare(text, data, timing)
    return result


def dynare_results_seconds(data: pd.DataFrame, draws: int) -> float | None:
    """For posterior responses, moments, smoothed paths and forecasts, without the sampling."""
    if not is_installed():
        return None
    shared = f"datafile=data, plot_priors=0, nograph, mh_nblocks=1, mh_drop=0, sub_draws={draws}"
    observables = " ".join(data.columns)
    text = shipped_path("smets_wouters").read_text() + (
        "\nxparam1 = set_prior(estim_params_, M_, options_);\nhh = 1e5*eye(numel(xparam1));\n"
        "save('-v6', 'start.mat', 'xparam1', 'hh');\n"
        f"estimation({shared}, mode_compute=0, mode_file=start,"
        f" mh_replic={draws + 100}) {observables};\nclock_ = tic;\n"
        f"estimation({shared}, mode_compute=0, mode_file=start, mh_replic=0, load_mh_file,"
        " bayesian_irf, irf=20,"
        f" moments_varendo, conditional_variance_decomposition=[1 4 8 40], smoother, forecast=8)"
        f" {observables};\nresult = toc(clock_);\n"
    )
    # It fails unless they were computed.
    made = "oo_.PosteriorIRF; oo_.PosteriorTheoreticalMoments; oo_.PointForecast"
    return float(run_dynare(text, data, made))
