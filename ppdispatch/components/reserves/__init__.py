"""Operating reserves. `operating_reserves.py` is the component, and the other files are its parts."""
