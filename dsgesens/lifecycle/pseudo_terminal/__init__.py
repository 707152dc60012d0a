"""Estimation without a model of the years after the data (Jørgensen and Tô 2017)."""
