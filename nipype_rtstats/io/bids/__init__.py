"""BIDS names, sidecars and data sets."""
