"""The two stages of a fit under flexible errors."""
