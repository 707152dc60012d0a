"""A DSGE model under the user's names: its solution, its likelihood and its fit."""
