"""The OPF whose limits keep margins, with the units' response to the imbalance among its decisions."""
