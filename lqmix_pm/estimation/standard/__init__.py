"""The standard scale, on which all estimation works."""
