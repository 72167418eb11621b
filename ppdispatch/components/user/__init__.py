"""A user's own constraints and costs: from a formula in Python to rows of a program, and to values in a result."""
