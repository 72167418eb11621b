"""What the studies return."""
