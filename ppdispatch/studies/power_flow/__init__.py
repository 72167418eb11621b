"""The probabilistic power flow."""
