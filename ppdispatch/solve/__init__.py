"""Solvers of a `Program`. They know nothing of what it models. `optimum.py` solves one, and `batch/cases.py` many."""
