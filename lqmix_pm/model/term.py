"""A term of the log-likelihood, with the way back from its gradient to its parameters'."""

from collections.abc import Callable
from typing import NamedTuple

from lqmix_pm.data.arrays import Floats

from .blocks import Block

# The gradient in each block that a term reads. For a positive block it is in the logarithm.
Slopes = dict[Block, Floats]

# Not parameters, but a term may depend on them, and then gives its gradient in them too.
LOCATION = Block("location", "", ("class", "state", "observation"))
UNIT_EFFECTS = Block("unit_effects", "", ("effect", "class", "unit"))


class Term(NamedTuple):
    """The likelihood of an observation in a class and a state is the product of all terms'."""

    log: Floats  # (class, state, observation), or what broadcasts to that
    # Given weights of that shape, it returns the gradient of the weighted sum of `log`.
    pull_back: Callable[[Floats], Slopes]
