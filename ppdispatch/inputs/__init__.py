"""A net with its components as a `System`, and profiles and scenarios as the `Conditions` of its operating points."""
