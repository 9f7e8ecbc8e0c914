"""Default priors, users' priors, and the variables that they make."""
