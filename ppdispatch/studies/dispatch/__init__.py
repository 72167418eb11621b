"""Probabilistic economic dispatch with outages, on a copper plate."""
