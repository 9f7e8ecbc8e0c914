"""The distribution's functions in NumPy, which `lq.ald` makes public."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lqmix_pm.data.arrays import Floats

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen


def logpdf(
    x: ArrayLike, mu: ArrayLike = 0.0, sigma: ArrayLike = 1.0, qtl: ArrayLike = 0.5
) -> Floats:
    """Return the log density at `x`."""
    sigma, q = _checked(sigma, qtl)
    u = np.subtract(x, mu) / sigma
    return np.log(q * (1 - q) / sigma) - np.maximum(q * u, (q - 1) * u)


def pdf(x: ArrayLike, mu: ArrayLike = 0.0, sigma: ArrayLike = 1.0, qtl: ArrayLike = 0.5) -> Floats:
    """Return the density at `x`."""
    return np.exp(logpdf(x, mu, sigma, qtl))


def cdf(x: ArrayLike, mu: ArrayLike = 0.0, sigma: ArrayLike = 1.0, qtl: ArrayLike = 0.5) -> Floats:
    """Return the probability of a value at or below `x`."""
    return _distribution(mu, sigma, qtl).cdf(x)


def quantile(
    p: ArrayLike, mu: ArrayLike = 0.0, sigma: ArrayLike = 1.0, qtl: ArrayLike = 0.5
) -> Floats:
    """Return the value with probability `p` at or below it.

    Examples
    --------
    >>> round(float(lq.ald.quantile(0.9, mu=3.0, qtl=0.9)), 9)
    3.0
    """
    if not np.all((np.asarray(p) >= 0) & (np.asarray(p) <= 1)):
        raise ValueError(f"p must lie between 0 and 1; got {p!r}.")
    return _distribution(mu, sigma, qtl).ppf(p)


def variance(sigma: ArrayLike = 1.0, qtl: ArrayLike = 0.5) -> Floats:
    """Return the variance."""
    sigma, q = _checked(sigma, qtl)
    return sigma**2 * (1 - 2 * q + 2 * q**2) / (q * (1 - q)) ** 2


def random(
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    qtl: ArrayLike = 0.5,
    size: int | tuple[int, ...] | None = None,
    seed: int | np.random.Generator | None = None,
) -> Floats:
    """Return random draws, of shape `size` or of the arguments' common shape."""
    sigma, q = _checked(sigma, qtl)
    rng = np.random.default_rng(seed)
    size = np.broadcast(mu, sigma, q).shape if size is None else size
    errors = rng.exponential(size=size) / q - rng.exponential(size=size) / (1 - q)
    return np.add(mu, sigma * errors)


def _distribution(mu: ArrayLike, sigma: ArrayLike, qtl: ArrayLike) -> "rv_frozen":
    from scipy.stats import laplace_asymmetric  # takes half a second, and fitting never needs it

    sigma, q = _checked(sigma, qtl)
    return laplace_asymmetric(np.sqrt(q / (1 - q)), loc=mu, scale=sigma / np.sqrt(q * (1 - q)))


def _checked(sigma: ArrayLike, qtl: ArrayLike) -> tuple[Floats, Floats]:
    scale, q = np.asarray(sigma, dtype=float), np.asarray(qtl, dtype=float)
    if not np.all(scale > 0):
        raise ValueError(f"sigma must be positive; got {sigma!r}.")
    if not np.all((q > 0) & (q < 1)):
        raise ValueError(f"qtl must lie strictly between 0 and 1; got {qtl!r}.")
    return scale, q
