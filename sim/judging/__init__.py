"""Scoring a controller against the truth and its rivals, in virtual time or on the rig."""
