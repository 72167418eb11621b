"""Solved points by key: the columns of a result, traced emissions, set-points, and `net.res_*`."""
