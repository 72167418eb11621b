"""MATPOWER's cases, from a file or from their matrices, as pandapower nets."""
