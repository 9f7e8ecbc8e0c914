"""Signs that an estimate should not be trusted."""
