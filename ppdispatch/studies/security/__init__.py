"""The search for the few outages that matter: screen all, add the worst to the program, and solve again."""
