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
    added: Mapping[str, Floats] = {}  # what extensions have read for themselves, by name

    def take(self, rows: Ints | slice) -> "Extras":
        arrays = (None if each is None else each[..., rows].copy() for each in self[:4])
        added = {name: each[..., rows].copy() for name, each in self.added.items()}
        return Extras._make([*arrays, added])
