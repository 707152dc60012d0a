"""Whether a posterior's draws can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import arviz as az
import numpy as np

from dsgesens.arrays import Matrix, Stack
from dsgesens.estimation.sampling.page import Diagnostics, ModeShare
from dsgesens.report.sentences import some

HIGHEST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400
_NOTABLE = 0.02  # the share of a mode that the chains must visit often
_FEWEST_VISITS = 10
_LARGEST_ERROR = 0.05  # of a share


def diagnose(
    names: list[str],
    draws: Stack,
    statistics: dict[str, Matrix],
    modes: Sequence[Any] = (),
    search_finished: bool = True,
) -> Diagnostics:
    """A summary of each parameter, the sampler's mishaps, and what to make of them."""
    summary = {name: _summary(draws[:, :, i]) for i, name in enumerate(names)}
    counts = {
        key: int(statistics[key].sum()) if key in statistics else None
        for key in ("diverging", "at_boundary", "reached_max_treedepth")
    }
    shares, problems = _shares(modes, statistics["mode"]) if "mode" in statistics else ([], [])
    if not search_finished:
        problems.append(
            "The search for modes spent its budget while it was still finding new ones, so the "
            "draws may lack some. Take more draws, as that budget grows with them."
        )
    problems += _problems(summary, counts, draws.shape[0] * draws.shape[1])
    return {
        "chains": draws.shape[0],
        "draws": draws.shape[1],
        "divergences": counts["diverging"],
        "boundary_rejections": counts["at_boundary"],
        "converged": not problems,
        "summary": summary,
        "modes": shares,
        "warnings": problems + _of_fit(shares) + _remarks(counts),
    }


def _shares(modes: Sequence[Any], labels: Matrix) -> tuple[list[ModeShare], list[str]]:
    """Of the modes that have draws or should have, and a warning if the shares are in doubt."""
    shares: list[ModeShare] = []
    doubts = []
    for number, mode in enumerate(modes):
        is_in = labels == number
        share = float(is_in.mean())
        if share == 0 and mode["expected"] < _NOTABLE:
            continue
        visits, error = int((is_in[:, 1:] > is_in[:, :-1]).sum()), 0.0
        if 0 < share < 1:
            error = (share * (1 - share) / float(az.ess(is_in.astype(float), method="mean"))) ** 0.5
        is_notable = max(min(each, 1 - each) for each in (share, mode["expected"])) >= _NOTABLE
        if is_notable and (visits < _FEWEST_VISITS or not error <= _LARGEST_ERROR):
            doubts.append(visits)
            error = error if visits >= _FEWEST_VISITS else np.nan
        shares.append(
            {"share": share, "mcse": error, "peak": mode["peak"], "holds_fit": mode["holds_fit"]}
        )
    if not doubts:
        return shares, []
    return shares, [
        f"The shares of the {len(shares)} modes cannot be trusted, nor can any figure that depends "
        f"on them: the chains entered one of the modes only {min(doubts)} times. Take more draws "
        "and a longer warm-up (tune), or keep to one mode by bounds on the parameters."
    ]


def _of_fit(shares: list[ModeShare]) -> list[str]:
    share = sum(mode["share"] for mode in shares if mode["holds_fit"])
    if not shares or share >= max(mode["share"] for mode in shares) / 2:
        return []
    return [
        f"The fit's estimates lie in a mode that has {share:.0%} of the draws. Its standard errors "
        "and its audit describe that mode alone."
    ]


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


def _problems(
    summary: dict[str, dict[str, float]], counts: dict[str, int | None], total: int
) -> list[str]:
    problems = []
    unmixed = [name for name, row in summary.items() if not row["r_hat"] < HIGHEST_R_HAT]
    if unmixed:
        problems.append(
            f"R-hat is not below {HIGHEST_R_HAT} for {some(unmixed, 5)}: the chains disagree. Take "
            "more draws."
        )
    scarce = [name for name, row in summary.items() if not row["ess_bulk"] >= FEWEST_EFFECTIVE]
    if scarce:
        problems.append(
            f"The effective sample size is below {FEWEST_EFFECTIVE} for {some(scarce, 5)}. Take "
            "more draws."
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
