"""Each term's effect on average: a fixed one as it is, and a random one over the classes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Column

from .layout import Layout
from .params import Params
from .rates import RATE


@dataclass(frozen=True)
class Averages:
    layout: Layout
    n_occasions: int

    @cached_property
    def columns(self) -> list[Column]:
        """Return each term once, in the order of the formulas."""
        return sorted(set(self.layout.coding.columns))

    @cached_property
    def is_random(self) -> np.ndarray:
        fixed = set(self.layout.coding.blocks[0])
        return np.array([column not in fixed for column in self.columns])

    @cached_property
    def index(self) -> pd.Index:
        terms = pd.Index([column.label for column in self.columns], name="term")
        if not self.layout.by_response:
            return terms
        responses = [self.layout.coding.responses[column.response] for column in self.columns]
        return pd.MultiIndex.from_arrays([responses, terms], names=["response", "term"])

    @cached_property
    def labels(self) -> list[str]:
        """Return each term's name, after its response's if there are several."""
        return [", ".join(key) if isinstance(key, tuple) else key for key in self.index]

    def of(self, values: Mapping[str, Floats], params: Params | None = None) -> Floats:
        """Average the effects, or the coefficients of `params`. Leading axes carry over."""
        params = params or self.layout.params(values).effects
        if RATE.name in values:
            gamma = scipy.linalg.expm(values[RATE.name] * self.layout.coding.usual_gap)
            values = {**values, "gamma": gamma}
        shares = values.get("pi", np.ones(1)), state_shares(values, self.n_occasions)
        means = [
            np.sum(w[..., None] * c, -2) for w, c in zip(shares, params.parts[1:3], strict=True)
        ]
        place = {column: place for place, column in enumerate(self.columns)}
        same = np.eye(len(place))[[place[column] for column in self.layout.coding.columns]]
        return np.concatenate([params.beta, *means], axis=-1) @ same


def state_shares(values: Mapping[str, Floats], n_occasions: int) -> Floats:
    """Return each state's probability, averaged over the occasions, for a unit that stays."""
    if "gamma" not in values:
        return np.ones(1)
    visits = summed_powers(values["gamma"], n_occasions)
    return np.einsum("...r,...rs->...s", values["delta"], visits) / n_occasions


def summed_powers(gamma: Floats, count: int) -> Floats:
    """Return the sum of the first `count` powers, from the identity on."""
    m = gamma.shape[-1]
    block = np.zeros((*gamma.shape[:-2], 2 * m, 2 * m))
    block[..., :m, :m], block[..., :m, m:], block[..., m:, m:] = gamma, np.eye(m), np.eye(m)
    return np.linalg.matrix_power(block, count)[..., :m, m:]
