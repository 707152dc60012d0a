"""Age profiles with a free slope (Schulhofer-Wohl 2017)."""
