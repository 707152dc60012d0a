"""Whether a posterior's draws can be trusted."""

from __future__ import annotations

import arviz as az
import numpy as np

from dsgesens.arrays import Matrix, Stack
from dsgesens.report.results import Diagnostics
from dsgesens.report.sentences import listed

HIGHEST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400


def diagnose(names: list[str], draws: Stack, statistics: dict[str, Matrix]) -> Diagnostics:
    """A summary of each parameter, the sampler's mishaps, and what to make of them."""
    summary = {name: _summary(draws[:, :, i]) for i, name in enumerate(names)}
    counts = {
        key: int(statistics[key].sum()) if key in statistics else None
        for key in ("diverging", "at_boundary", "reached_max_treedepth")
    }
    problems = _problems(summary, counts, draws.shape[0] * draws.shape[1])
    return {
        "chains": draws.shape[0],
        "draws": draws.shape[1],
        "divergences": counts["diverging"],
        "boundary_rejections": counts["at_boundary"],
        "converged": not problems,
        "summary": summary,
        "warnings": problems + _remarks(counts),
    }


def _summary(draws: Matrix) -> dict[str, float]:
    low, high = np.quantile(draws, [0.05, 0.95])
    # One chain is compared with itself, half against half.
    chains = draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        tails = [az.ess((draws <= cut).astype(float), method="mean") for cut in (low, high)]
        values = {
            "mean": draws.mean(),
            "sd": draws.std(ddof=1),
            "5%": low,
            "95%": high,
            "r_hat": az.rhat(chains),
            "ess_bulk": az.ess(draws, method="bulk"),
            "ess_tail": min(tails),
        }
    return {key: float(value) for key, value in values.items()}


def _some(names: list[str]) -> str:
    return listed(names if len(names) <= 5 else [*names[:4], f"{len(names) - 4} more"])


def _problems(
    summary: dict[str, dict[str, float]], counts: dict[str, int | None], total: int
) -> list[str]:
    problems = []
    unmixed = [name for name, row in summary.items() if not row["r_hat"] < HIGHEST_R_HAT]
    if unmixed:
        problems.append(
            f"R-hat is not below {HIGHEST_R_HAT} for {_some(unmixed)}: the chains disagree. Take "
            "more draws, or use SMC if there may be several modes."
        )
    scarce = [name for name, row in summary.items() if not row["ess_bulk"] >= FEWEST_EFFECTIVE]
    if scarce:
        problems.append(
            f"The effective sample size is below {FEWEST_EFFECTIVE} for {_some(scarce)}. Take more "
            "draws."
        )
    if (counts["diverging"] or 0) > 0.01 * total:
        problems.append("More than 1% of the draws diverged, so the results may be biased.")
    return problems


def _remarks(counts: dict[str, int | None]) -> list[str]:
    remarks = {
        "diverging": "diverged. A higher target_accept (--target-accept) may remove them.",
        "at_boundary": "stopped at the edge of the region with a unique stable solution. That is "
        "no divergence, and biases nothing.",
        "reached_max_treedepth": "reached the longest trajectory allowed, which slows sampling.",
    }
    return [
        f"{counts[key]} of the transitions {text}" for key, text in remarks.items() if counts[key]
    ]
