"""What signal a region gives. Private to the package."""
