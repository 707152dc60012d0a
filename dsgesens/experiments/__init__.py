"""Monte Carlo experiments: simulate, estimate under several calibrations, and summarise."""
