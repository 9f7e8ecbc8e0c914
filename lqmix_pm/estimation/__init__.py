"""Maximum likelihood: EM, the global search and the bootstrap."""
