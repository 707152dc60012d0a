"""An audit against posterior draws."""
