"""A whole visit to the scanner: run after run, from one source."""
