"""Many random cases at once."""
