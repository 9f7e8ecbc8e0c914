"""An estimate with draws: what every reader takes, whether a bootstrap or NUTS made it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.arrays import Floats, Ints
from ..data.coding import Coding
from ..data.panel import Panel
from ..model.layout import Layout, Values
from ..model.likelihood import e_step
from ..model.params import Params
from .averages import Averages

# A quantity of interest, as a function of one set of parameters.
Quantity = Callable[[Params], Floats]


def evenly(count: int, most: int) -> Ints:
    return np.unique(np.linspace(0, count - 1, most).astype(int))


@dataclass(frozen=True)
class Estimate:
    layout: Layout
    panel: Panel | None  # None if a fit was saved without its rows
    n_occasions: int
    values: Values
    drawn: Values  # with a leading axis along the draws; empty if there are none
    without_draws: str = ""  # why there are none, and how to get them

    @property
    def coding(self) -> Coding:
        return self.layout.coding

    @cached_property
    def params(self) -> Params:
        return self.layout.params(self.values)

    @property
    def has_draws(self) -> bool:
        return bool(self.drawn)

    @property
    def draws(self) -> Values:
        self.require_draws()
        return self.drawn

    def require_draws(self) -> None:
        if not self.has_draws:
            raise ValueError(self.without_draws)

    def each_draw(self) -> list[Params]:
        return self.layout.params(self.draws).unstack()

    def each_world(self, most: int) -> list[tuple[Panel, Params]]:
        """Return some evenly spaced draws, each with the panel as that draw sees it."""
        panel, draws = self.rows("classify its units"), self.each_draw()
        return [(panel, draws[k]) for k in evenly(len(draws), most)]

    @cached_property
    def averages(self) -> Averages:
        return Averages(self.layout, self.n_occasions)

    def evaluate(self, quantity: Quantity) -> tuple[Floats, Floats]:
        """Return a quantity's estimate, and its value at each draw."""
        draws = np.array([quantity(params) for params in self.each_draw()])
        return self.centre(quantity, draws), draws

    def of_values(self, quantity: Callable[[Values], Floats]) -> tuple[Floats, Floats | None]:
        """Do as `evaluate` for a quantity that takes all draws at once, if there are any."""
        if not self.has_draws:
            return quantity(self.values), None
        draws = quantity(self.drawn)
        return self.centre(lambda _: quantity(self.values), draws), draws

    def centre(self, quantity: Quantity, draws: Floats) -> Floats:
        return quantity(self.params)

    def rows(self, purpose: str) -> Panel:
        self.coding.require_readable()
        if self.panel is None:
            raise ValueError(
                f"This fit was saved without its rows, so it cannot {purpose}. Save it with "
                "rows=True, or pass the data where the call takes it."
            )
        return self.panel

    def class_weights(self) -> Floats:
        """Return P(component, state | the unit's series) for each observation."""
        return e_step(self.rows("classify its units"), self.params).smoothed


@dataclass(frozen=True)
class PosteriorEstimate(Estimate):
    """Its estimate of a quantity is the mean over the draws."""

    offsets: Floats | None = None  # (draw, observation) a user's own term

    def centre(self, quantity: Quantity, draws: Floats) -> Floats:
        return draws.mean(axis=0)

    def class_weights(self) -> Floats:
        panel, draws = self.rows("classify its units"), self.each_draw()
        offsets = np.zeros((len(draws), 1)) if self.offsets is None else self.offsets
        each = zip(offsets, draws, strict=True)
        total = sum(e_step(panel.shifted(offset), params).smoothed for offset, params in each)
        return np.divide(total, len(draws))
