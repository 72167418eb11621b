"""What a user adds to a net: plants, batteries, bids, emission curves and uncertainty."""
