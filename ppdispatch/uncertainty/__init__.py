"""Random inputs to weighted scenarios."""
