"""Weighted quantile regression on implied rows: rough steps and exact ones."""
