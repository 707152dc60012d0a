"""Draw docs/audit.png: what the Smets-Wouters estimates owe to three calibrated parameters."""

import argparse
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

import dsgesens as ds

CALIBRATED = ["delta", "lambda_w", "g_y"]
ROWS = 12
FONTS = {"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 11}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default=Path(__file__).parent.parent / "docs" / "audit.png")
    output = parser.parse_args().output
    audit = ds.audit(ds.load_model("smets_wouters"), CALIBRATED, periods=156)
    with matplotlib.rc_context(FONTS):  # type: ignore[arg-type]
        figure = Figure(figsize=(9.6, 3.5), layout="constrained")
        left, middle, right = figure.subplots(
            1, 3, width_ratios=[1, 1, 1.15], gridspec_kw={"wspace": 0.07}
        )
        audit.plot_gains(ax=left, top=ROWS).set(
            title="Precision owed to the calibration", xlabel="Fall in standard deviation, percent"
        )
        audit.plot_sensitivity("lambda_w", middle, top=ROWS).set(
            title=r"If the wage markup $\lambda_w$ were higher", xlabel="Change, sd per sd"
        )
        audit.plot_network("lambda_w", right).set(title=r"What $\lambda_w$ is correlated with")
        figure.savefig(output, dpi=165, metadata={"Software": None})
    Image.open(output).convert("RGB").quantize(128).save(output, optimize=True)


if __name__ == "__main__":
    main()
