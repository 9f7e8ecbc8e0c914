"""Simulated panels with a known truth, which the tests and the benchmarks share."""
