"""The asymmetric Laplace distribution (ALD), whose `qtl`-quantile is `mu`.

Its density is ``q (1 - q) / sigma * exp(-rho((x - mu) / sigma))``, with the check loss
``rho(u) = u (q - [u < 0])``. All arguments broadcast.
"""

from .model.laws.ald.distribution import cdf, logpdf, pdf, quantile, random, variance

__all__ = ["cdf", "logpdf", "pdf", "quantile", "random", "variance"]
