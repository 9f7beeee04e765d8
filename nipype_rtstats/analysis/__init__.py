"""The validated settings, and the pipeline behind both doors. Private to the package."""
