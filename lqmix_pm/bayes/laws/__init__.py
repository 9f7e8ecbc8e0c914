"""Each error law as a PyMC distribution."""
