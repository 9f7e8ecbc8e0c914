"""What only some models know of an observation: its effects' columns, its interval, drop-out."""

from collections.abc import Mapping
from typing import NamedTuple

from .arrays import Floats, Ints


class Extras(NamedTuple):
    """The last axis of each array runs over the observations. None where the model lacks it."""

    effects: Floats | None = None  # (effect, ...) the columns whose coefficients are normal
    interval: Floats | None = None  # (2, ...) from the response to its interval's ends; 0 if exact
    hazard: Floats | None = None  # (term, ...) an intercept, the last responses and covariates
    dropped_out: Floats | None = None  # 1 if the unit leaves after it, -1 if it stays, and else 0
    gap: Floats | None = None  # the time since the last one, in usual gaps; for continuous time
    exposure: Floats | None = None  # (piece, ...) the time at risk until the next visit or the end
    events: Floats | None = None  # (cause, piece, ...) 1 where the unit then leaves
    cluster_effects: Floats | None = None  # (effect, ...) columns; None once the effects are known
    cluster: Ints | None = None  # numbers the clusters that have those effects
    added: Mapping[str, Floats] = {}  # what extensions have read for themselves, by name

    def take(self, rows: Ints | slice) -> "Extras":
        arrays = (None if each is None else each[..., rows].copy() for each in self[:-1])
        added = {name: each[..., rows].copy() for name, each in self.added.items()}
        return Extras._make([*arrays, added])
