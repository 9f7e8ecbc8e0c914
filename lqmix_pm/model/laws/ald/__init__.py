"""The asymmetric Laplace law: the working likelihood of the paper's estimator."""

from .law import AsymmetricLaplace

__all__ = ["AsymmetricLaplace"]
