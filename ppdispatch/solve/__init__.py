"""Solvers of a `Program`. They know nothing of grids."""
