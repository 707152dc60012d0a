"""A model file to its solution and its objectives."""
