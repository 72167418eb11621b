"""pandapower's own tables as checked arrays: the network, the units, their limits and their costs."""
