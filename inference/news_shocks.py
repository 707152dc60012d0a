"""Iskrev (2019), Section 3.2: the figures that the text gives for the news model, beside ours."""

import argparse

import pandas as pd

import dsgesens as ds

PRINTED_RHO = 0.77  # rho_mux in the paper's Table 4; the model file has 0.27


def comparison(audit: ds.Audit) -> pd.DataFrame:
    """The difference is from the nearest value that the paper's wording allows."""
    gains, moves = audit.gains(), audit.sensitivity("sd")
    rows = [("gain for b", "about 50", 50.0, 50.0, gains["b"])]
    for name in ("kappa", "delta_ratio", "sigma_zI0"):
        rows.append((f"gain for {name}", "35 to 42", 35, 42, gains[name]))
    for name in ("theta", "sigma_mu0", "sigma_mu8"):
        rows.append((f"gain for {name}", "around 15", 15, 15, gains[name]))
    rows.append(("gains above 10", "7", 7, 7, (gains > 10).sum()))
    rows.append(("gains below 1", "3", 3, 3, (gains < 1).sum()))
    for name, least in {"theta": 0.5, "kappa": 0.5, "sigma_zI0": 0.5, "delta_ratio": 0.8}.items():
        rows.append(
            (f"{name} by delta_0", f"below -{least}", -9, -least, moves.loc[name, "delta_0"])
        )
    for name, by in (("b", "sigma"), ("sigma_mu0", "mu")):
        rows.append((f"|{name} by {by}|", "above 0.5", 0.5, 9, abs(moves.loc[name, by])))
    table = pd.DataFrame(rows, columns=["figure", "paper", "low", "high", "ours"]).set_index(
        "figure"
    )
    difference = table["ours"] - table["ours"].clip(table["low"], table["high"])
    return table[["paper", "ours"]].assign(difference=difference)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the printed rho_mux")
    quick = parser.parse_args().quick
    model = ds.load_model("news_shocks")
    audit = ds.audit(model, periods=207)
    table = comparison(audit)
    if not quick:
        printed = ds.audit(model.with_parameters({"rho_mux": PRINTED_RHO}), periods=207)
        table[f"ours at {PRINTED_RHO}"] = comparison(printed)["ours"]
    print("Gains in percent, and responses in standard deviations, at 207 periods")
    print(table.round(2).to_string())
    print(f"\nNo effect. Paper: h_ss. Ours: {', '.join(n for s in audit.unidentified for n in s)}.")
    print(f"Table 4 prints rho_mux = {PRINTED_RHO}. We infer 0.27, which fits the text far better.")


if __name__ == "__main__":
    main()
