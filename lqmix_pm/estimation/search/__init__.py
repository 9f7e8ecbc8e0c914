"""The global search for the highest maximum."""
