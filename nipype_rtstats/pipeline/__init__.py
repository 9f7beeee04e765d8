"""The steps that a frame goes through, in a fit and in a stream alike. Start at `pipeline.line`."""
