"""Preparing frames, one at a time. Private to the package."""
