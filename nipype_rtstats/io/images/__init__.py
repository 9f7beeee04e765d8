"""NIfTI and Analyze images."""
