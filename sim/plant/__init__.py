"""The simulated track, with its trains, faults and units."""
