"""Evolutionary searches on pymoo. They know nothing of grids."""
