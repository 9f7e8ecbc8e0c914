"""Recursions over the hidden chain. They know no error law."""
