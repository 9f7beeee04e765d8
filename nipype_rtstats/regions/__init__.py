"""Where a region lies in this head. Private to the package."""
