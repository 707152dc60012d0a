"""Estimation without a normalisation of age, time and cohort (Schulhofer-Wohl 2017)."""
