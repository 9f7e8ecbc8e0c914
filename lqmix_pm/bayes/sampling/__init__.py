"""NUTS, from near the maximum of the likelihood."""
