"""A quick way from a PyMC model to nutpie's draws."""
