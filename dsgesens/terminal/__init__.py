"""The pseudo-terminal estimator (Jørgensen and Tô 2017)."""
