"""The phantom. Private to the package."""
