"""The public functions that add to a net: plants, batteries, bids, emission curves and uncertainty."""
