"""The output folder, written and read. Private to the package."""
