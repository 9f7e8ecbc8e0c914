"""Fits and searches, and everything that is read from them."""
