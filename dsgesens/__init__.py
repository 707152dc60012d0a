"""How much a model's estimates owe to its calibrated parameters."""
