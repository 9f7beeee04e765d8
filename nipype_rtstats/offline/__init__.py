"""What is done with a whole run, or with saved maps. Private to the package."""
