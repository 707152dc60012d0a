"""An objective that sums a user's function over observations."""
