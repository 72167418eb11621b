"""A net to checked arrays, and solved arrays back to pandapower's tables. No symbols here."""
