"""A problem that must survive outages: rows from outage factors, and whole operating points after an outage."""
