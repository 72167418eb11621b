"""Programs, and what they are made of: blocks of operating points, their network, links between them, and goals."""
