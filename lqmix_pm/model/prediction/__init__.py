"""What a model says at given parameters: forecasts, and random responses."""
