"""The model in PyMC. These two names let you use its likelihood in a `pymc.Model` of your own."""

from .laws.quantile_mixture import QuantileMixture
from .logp import marginal_logp

__all__ = ["QuantileMixture", "marginal_logp"]
