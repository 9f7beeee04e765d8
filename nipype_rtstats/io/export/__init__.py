"""Turning the files of a scanner's export folder into numbered volumes."""
