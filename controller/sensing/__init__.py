"""Readings in, fixes and findings out."""
