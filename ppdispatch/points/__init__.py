"""Solved operating points, their flows, and pandapower's columns of them, for results and verification alike."""
