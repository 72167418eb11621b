"""Reads time series from CSV, Excel and weather files."""

from ppdispatch.profiles.reading.series import read_time_series

__all__ = ["read_time_series"]
