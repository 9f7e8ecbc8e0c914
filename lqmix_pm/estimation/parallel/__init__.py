"""Threads, executors and the cuts of a large panel."""
