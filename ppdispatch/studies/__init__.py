"""One recipe for each `run_*` function. No equations here."""
