"""A stream's output folder. Nothing here waits for the disk while frames are coming."""
