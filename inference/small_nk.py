"""Iskrev (2019), Appendix B: the analytical columns of Tables B2 to B4, beside ours."""

import argparse

import pandas as pd

import dsgesens as ds

NAMES = ["beta", "gamma", "lambda", "pi_star", "nu", "rho_phi", "rho_lambda", "rho_z"]
NAMES += ["sigma_phi", "sigma_lambda", "sigma_z", "sigma_R"]
# Responses of zeta_p to a higher calibrated value, and pairwise gains in percent.
PAPER: dict[tuple[int, str], list[float | None]] = {
    (200, "sd"): [0.03, 0, 0, 0, -0.17, 0.16, 0.58, -0.02, -0.01, 0.97, 0, 0],
    (200, "elasticity"): [1.8, 0, 0, 0, None, 0.5, 0.9, 0, 0, 0.3, 0, 0],
    (200, "gain"): [0, 0, 0, 0, 4, 5, 25, 0, 0, 39, 0, 0],
    (80, "sd"): [0.03, 0, 0, 0, -0.17, 0.16, 0.57, -0.02, -0.01, 0.97, 0, 0],
    (80, "gain"): [0, 0, 0, 0, 4, 5, 25, 0, 0, 39, 0, 0],
}
TITLES = {"sd": "Sensitivity in standard deviations", "elasticity": "Elasticity", "gain": "Gain"}
DIGITS = {"sd": 2, "elasticity": 1, "gain": 0}


def comparison(periods: int, measure: str) -> pd.DataFrame:
    audit = ds.audit(ds.load_model("small_nk"), NAMES, periods=periods)
    ours = audit.gains("pairwise") if measure == "gain" else audit.sensitivity(measure)
    table = pd.DataFrame({"paper": PAPER[periods, measure], "ours": ours.loc["zeta_p"]}, NAMES)
    return table.assign(difference=table["ours"] - table["paper"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out Table B4")
    quick = parser.parse_args().quick
    for periods, measure in PAPER:
        if periods == 200 or not quick:
            table = comparison(periods, measure).round(DIGITS[measure] + 1) + 0.0
            print(f"{TITLES[measure]}, {periods} periods\n{table.to_string(na_rep='n.a.')}\n")
    print("The model file has kappa_p = (1 - zeta_p*beta)*(1 - zeta_p)/zeta_p. The paper prints it")
    print("without the factor 1 - zeta_p, but its tables need that factor.")


if __name__ == "__main__":
    main()
