"""Derive models/quickstart_us.csv from the `macrodata` set that ships with statsmodels.

That set is in the public domain. Skipper Seabold compiled it from FRED (Federal Reserve Bank of
St. Louis) and the US Bureau of Labor Statistics, as of December 2009.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata


def derive() -> pd.DataFrame:
    """1984Q1 to 2007Q4, between the Volcker disinflation and the zero lower bound."""
    source = macrodata.load_pandas().data
    source.index = pd.PeriodIndex.from_fields(
        year=source["year"].astype(int), quarter=source["quarter"].astype(int), freq="Q"
    ).rename("date")
    series = {  # all in percent a quarter
        "growth": 100 * np.log(source["realgdp"] / source["pop"]).diff(),
        "inflation": 100 * np.log(source["cpi"]).diff(),
        "interest": source["tbilrate"] / 4,
    }
    return pd.DataFrame(series).loc["1984Q1":"2007Q4"].round(6)


if __name__ == "__main__":
    derive().to_csv(Path(__file__).parent.parent / "models" / "quickstart_us.csv")
