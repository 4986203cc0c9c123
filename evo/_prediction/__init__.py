"""A design's predicted error rates, with their bounds, uncertainty and warnings."""
