"""Minimum distance, with a user's moment function."""
