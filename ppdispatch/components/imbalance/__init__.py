"""The expected cost of missing a schedule, for a plant whose power is uncertain (Biswas et al., 2017)."""
