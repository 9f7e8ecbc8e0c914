"""The parts of a panel beside its responses and covariates."""
