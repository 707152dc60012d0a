"""Jørgensen (2021), Tables 5 and S3: the sensitivity of Oswald (2019), from its Jacobians."""

import argparse

import numpy as np
import pandas as pd

import dsgesens as ds

CALIBRATED = {"gamma": 1.43, "beta": 0.96, "rho": 0.96, "sigma": 0.118}
CALIBRATED |= {"phi": 0.06, "chi": 0.20, "r": 0.04, "r_m": 0.055}
OPTION_VALUE = 19.2  # of migration, in percent
TABLE_5 = [1.349, -0.127, -0.524, -0.026, 0.005, -0.053, -0.002, 0.002]
# Each estimate (Table S2), and its elasticities in the calibrated values (Table S3).
TABLE_S3 = {
    "xi_1": (-0.009, [114.817, -86.300, -189.804, -3.443, 1.378, -1.868, -0.179, -0.190]),
    "xi_2": (0.003, [-1050.357, 209.728, 2772.968, -2.366, -5.134, 37.807, 1.255, 1.537]),
    "eta": (0.217, [-36.763, 10.532, 232.386, -2.831, -5.039, -1.397, -0.023, 0.069]),
    "omega": (4.364, [0.165, 0.162, -0.047, -0.003, -0.023, -0.006, -0.001, 0.000]),
    "alpha_0": (3.165, [-1.174, -0.019, 2.211, 0.010, 0.013, 0.023, 0.001, -0.000]),
    "alpha_1": (0.017, [-85.165, -32.862, 547.621, -1.296, -7.673, 0.002, -0.122, -0.028]),
    "alpha_2": (0.0013, [1554.699, 201.729, -3620.681, -21.701, 18.066, -10.432, -0.093, -2.910]),
    "alpha_3": (0.217, [-0.936, 3.430, 20.203, 0.129, 0.015, 0.016, 0.008, 0.005]),
    "alpha_4": (0.147, [37.091, -3.228, -17.754, -0.277, -0.088, -0.977, -0.058, 0.033]),
    "pi_tau": (0.697, [0.057, -0.003, -0.057, -0.000, -0.003, -0.002, -0.000, 0.000]),
    "A_NwE": (0.044, [62.353, -0.490, -75.947, 0.373, 2.561, -1.728, 0.008, -0.134]),
    "A_MdA": (0.112, [-127.703, 11.875, 437.474, -1.113, -5.718, 2.360, 0.088, 0.019]),
    "A_StA": (0.168, [-29.806, 3.227, -9.579, 0.042, -0.107, 0.731, 0.024, -0.032]),
    "A_WNC": (0.090, [-237.423, 6.282, -21.925, 3.446, 2.524, 8.880, 0.379, -2.884]),
    "A_WSC": (0.122, [56.868, 0.880, -54.668, 0.416, 0.827, -0.892, -0.024, 0.050]),
    "A_ENC": (0.137, [-4.929, 0.411, 12.863, -0.049, -0.035, 0.074, -0.004, 0.002]),
    "A_ESC": (0.063, [214.474, 18.102, -1198.287, -2.251, 12.797, -4.375, 0.642, 0.463]),
    "A_Pcf": (0.198, [-2.024, 0.576, 20.273, 0.215, 0.228, 0.203, -0.008, 0.019]),
    "A_Mnt": (0.124, [281.108, 131.541, -2120.151, 37.155, -1.200, 12.639, 0.665, -0.504]),
}


def matrix(letter: str) -> np.ndarray:
    return np.loadtxt(ds.paper_data("oswald") / f"thomas_{letter}.txt")


def audit() -> ds.Audit:
    estimated = {name: value for name, (value, _) in TABLE_S3.items()}
    g, d, w = map(matrix, "GDW")
    return ds.audit_jacobians(g, d, w, estimated, CALIBRATED, name="Oswald (2019)")


def table_5(found: ds.Audit) -> pd.DataFrame:
    effects = found.propagate(OPTION_VALUE, A=matrix("A"), B=matrix("B"), scale="elasticity")
    table = pd.DataFrame({"paper": TABLE_5, "ours": effects["total"]})
    table["difference"] = table["ours"] - table["paper"]
    return table.join(effects[["direct", "indirect"]])


def table_s3(found: ds.Audit) -> pd.DataFrame:
    ours = found.sensitivity("elasticity")
    paper = pd.DataFrame([row for _, row in TABLE_S3.values()], ours.index, ours.columns)
    table = pd.concat({"paper": paper, "ours": ours, "difference": ours - paper})
    return table.swaplevel().loc[ours.index]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="no effect: the study is quick")
    parser.parse_args()
    found = audit()
    tables = {
        "Table 5. Elasticities of the option value of migration": table_5(found),
        "Table S3. Elasticities of the estimates": table_s3(found),
    }
    for title, table in tables.items():
        print(f"{title}\n{(table.round(3) + 0.0).to_string(float_format='%.3f')}\n")


if __name__ == "__main__":
    main()
