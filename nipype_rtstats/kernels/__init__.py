"""Numba loops over plain arrays. Private to the package."""
