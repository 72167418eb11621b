"""Solved operating points, their flows, and pandapower's result columns of them. Results and verification share these."""
