"""Predictions for rows, and the quantiles of the population."""
