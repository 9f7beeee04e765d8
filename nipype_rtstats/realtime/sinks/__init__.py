"""Where results go while the scan runs."""
