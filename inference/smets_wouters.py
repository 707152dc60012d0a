"""Iskrev (2019), Section 3.1: the figures that the text gives for Smets-Wouters, beside ours."""

import argparse

import pandas as pd

import dsgesens as ds

CALIBRATED = ["delta", "lambda_w", "g_y"]


def comparison(audit: ds.Audit) -> pd.DataFrame:
    """The text gives round numbers; a range is entered as its middle."""
    gains, moves = audit.gains(), audit.sensitivity("sd")
    rows = [
        ("gain for xi_w", "almost 60", 60, gains["xi_w"]),
        ("gain for sigma_c", "about 40", 40, gains["sigma_c"]),
        ("gain for beta_bar", "about 20", 20, gains["beta_bar"]),
        ("gain for varphi", "about 20", 20, gains["varphi"]),
        ("gains above 10", "8", 8, (gains > 10).sum()),
        ("gains below 1", "11 near zero", 11, (gains < 1).sum()),
        ("xi_w by lambda_w", "-0.9", -0.9, moves.loc["xi_w", "lambda_w"]),
        ("sigma_c by lambda_w", "garbled", None, moves.loc["sigma_c", "lambda_w"]),
        ("varphi by lambda_w", "garbled", None, moves.loc["varphi", "lambda_w"]),
        ("beta_bar by lambda_w", "garbled", None, moves.loc["beta_bar", "lambda_w"]),
    ]
    for name in ("alpha", "psi", "rho_a"):
        rows.append((f"{name} by delta", "about -0.5", -0.5, moves.loc[name, "delta"]))
    for name in ("Phi", "psi", "sigma_g"):
        rows.append((f"{name} by g_y", "-0.3 to -0.4", -0.35, moves.loc[name, "g_y"]))
    table = pd.DataFrame(rows, columns=["figure", "paper", "value", "ours"]).set_index("figure")
    return table.assign(difference=table["ours"] - table["value"]).drop(columns="value")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the full tables")
    quick = parser.parse_args().quick
    model = ds.load_model("smets_wouters")
    audit = ds.audit(model, CALIBRATED, periods=156)
    print("Gains in percent, and responses in standard deviations, at 156 periods")
    print(comparison(audit).round(2).to_string(na_rep=""))
    print("\nNot identified. Paper: {xi_p, eps_p} and {xi_w, eps_w}. Ours:")
    for members in ds.audit(model, periods=156).unidentified:
        print(f"  {{{', '.join(sorted(members, reverse=True))}}}")
    if not quick:
        tables = {
            "Figure 2, gains": audit.gains("each").assign(all=audit.gains()),
            "Figure 3, sensitivity": audit.sensitivity("sd"),
            "Figure A1, with all others adjusting": audit.sensitivity("sd", "all"),
            "Figure A2, pairwise gains": audit.gains("pairwise"),
            "Figure A3, pairwise sensitivity": audit.sensitivity("sd", "pairwise"),
        }
        for title, table in tables.items():
            print(f"\n{title}\n{(table.round(2) + 0.0).to_string()}")


if __name__ == "__main__":
    main()
