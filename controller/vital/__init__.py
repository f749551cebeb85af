"""The vital kernel: all that may let the road open (docs/safety.md). Standard library only."""
