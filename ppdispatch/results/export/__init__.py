"""Results for people and for disks: text, plots, files and the report. No class of result is known here."""
