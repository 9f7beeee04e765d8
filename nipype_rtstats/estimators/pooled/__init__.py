"""The parts of `PooledAR`."""
