"""The search for a program's indicators, such as which units are on. `search.py` leads it."""
