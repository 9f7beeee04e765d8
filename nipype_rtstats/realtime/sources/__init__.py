"""Where the runner's frames come from."""
