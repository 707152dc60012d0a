"""A model's steady state and first-order policy, with their derivatives."""
