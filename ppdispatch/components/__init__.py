"""One feature to a file. `component.py` says what a component is, and `listing.py` lists them."""
