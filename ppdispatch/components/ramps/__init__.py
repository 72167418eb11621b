"""Ramp limits. `ramp_limits.py` is the component."""
