"""Unit commitment: which units are on. `unit_commitment.py` is the component, and the other files are its parts."""
