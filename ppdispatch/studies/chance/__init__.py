"""The chance-constrained OPF: rounds of an OPF with margins, and of power flows that sample them."""
