"""The OPF as a problem for any pymoo algorithm, and how a study runs such an algorithm."""
