"""N-1 security: the outages to survive, the limits after one, and who responds."""
