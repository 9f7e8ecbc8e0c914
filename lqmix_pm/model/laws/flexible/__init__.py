"""Flexible errors: a mixture of normal kernels whose shape may depend on covariates and class."""

from .law import Flexible

__all__ = ["Flexible"]
