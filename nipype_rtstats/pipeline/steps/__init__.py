"""One small class per step. `pipeline.line` puts them in order."""
