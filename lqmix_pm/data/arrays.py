"""The plain-array records that the kernels read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class Regression(NamedTuple):
    """Responses and covariates, one column per observation, sorted by unit and occasion.

    Several responses are stacked as further observations, each with covariates of its own.
    """

    y: Floats  # (observation,)
    design: Floats  # (column, observation): fixed, then time-constant, then time-varying
    n_fixed: int
    n_tc: int
    response: Ints  # (observation,) which response this is
    qtl: Floats  # (response,)
    start: int = 0  # a shard shares the whole design, and begins at this observation of it
    # A factor's many dummies may be kept out of the design. Their coefficients then come first.
    n_dummies: int = 0
    dummy: Ints = np.zeros(0, np.int64)  # like the design: the one that is 1, or else `n_dummies`


class ErrorDesign(NamedTuple):
    """What an error's law may depend on. Shards share it whole, as they do the design."""

    columns: Floats  # (column, observation) the covariates of the spread
    clock: Floats  # (observation,) the time; NaN where it is unknown
    back: Ints  # (observation,) how far back the unit's last known value of this response is
    lag: Ints  # (observation,) the place in `lags` of the time since then
    lags: Floats  # the distinct lags; infinite where there is no earlier value

    def take(self, rows: Ints) -> "ErrorDesign":
        """Return the design of whole units' `rows`."""
        columns = self.columns.take(rows, axis=1)
        return ErrorDesign(columns, self.clock[rows], self.back[rows], self.lag[rows], self.lags)


class Chains(NamedTuple):
    """Where each observation sits in its unit's latent process.

    A link is the passage from one observation to the next: a number of moves of the chain under
    one pattern of covariates. It has no moves between responses of one occasion, and several
    across a gap.
    """

    first: Ints  # (unit + 1,) each unit's first observation, then the total
    link: Ints  # (observation,) the link that leads to this observation
    link_moves: Ints  # (link,)
    link_pattern: Ints  # (link,) row of the transition patterns
    membership_pattern: Ints  # (unit,)
    initial_pattern: Ints  # (unit,)


class Patterns(NamedTuple):
    """The distinct rows of each latent design, intercept first: `[[1.]]` without covariates."""

    membership: Floats  # (pattern, term)
    initial: Floats  # (pattern, term)
    transition: Floats  # (pattern, term)


class Logits(NamedTuple):
    """Multinomial-logit coefficients of the latent layer: log probabilities without covariates.

    The leading axis is the origin of the draw, which only transitions have several of.
    """

    membership: Floats  # (1, component, term)
    initial: Floats  # (1, state, term)
    transition: Floats  # (state, next state, term)


class Latent(NamedTuple):
    """One number for each latent probability: its value, its gradient or its expected count."""

    pi: Floats  # (pattern, 1, component)
    delta: Floats  # (pattern, 1, state)
    gamma: Floats  # (pattern, state, next state)
