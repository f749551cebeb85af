"""The fast campaign: the vital kernel alone, driven by relays and fixes (docs/testing.md)."""
