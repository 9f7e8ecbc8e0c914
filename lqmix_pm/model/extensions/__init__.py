"""Parts that only some models have. Each owns its parameters and its term of the likelihood."""
