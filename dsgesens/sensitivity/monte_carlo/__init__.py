"""An audit against estimates on simulated samples."""
