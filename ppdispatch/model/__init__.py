"""The equations, each written once. No DataFrames here."""
