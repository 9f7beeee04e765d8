"""Paradigm, timing and contrasts, checked against a run. Private to the package."""
