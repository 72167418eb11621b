"""The small part of MATLAB's language in which case files are written. It is worked out here, and never executed."""
