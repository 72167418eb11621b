"""Reads and checks time series."""
