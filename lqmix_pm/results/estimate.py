"""An estimate with draws: what every reader takes, whether a bootstrap or NUTS made it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.counts import Counts
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Mask
from lqmix_pm.estimation.clusters import ClusterPosterior
from lqmix_pm.estimation.posterior.draws import evenly
from lqmix_pm.estimation.resampling.effective import EffectiveClusters
from lqmix_pm.model.averages import Averages
from lqmix_pm.model.layout import Layout, Values
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.progress import counted

from .prediction.increments import Persistent

# A quantity of interest, as a function of one set of parameters.
Quantity = Callable[[Params], Floats]


class World(NamedTuple):
    """One set of parameters, and the panel as they see it: less any offset of the user's, and less
    the clusters' likely effects."""

    panel: Panel
    params: Params

    @classmethod
    def of(cls, panel: Panel, params: Params) -> "World":
        if panel.extras.cluster_effects is None:
            return cls(panel, params)
        offset = ClusterPosterior.of(panel, params, panel.sampling.weight).offset()
        return cls(panel.given_clusters(offset), params)


class OffsetOnRows(Protocol):
    @property
    def table(self) -> pd.DataFrame: ...
    def on_rows(self, rows: pd.DataFrame, panel: Panel, draws: xr.Dataset) -> Floats: ...


class OwnTerm(NamedTuple):
    """A user's offset, where it can be computed for other rows than the fitted ones."""

    table: pd.DataFrame  # the fitted rows, with the columns that it may read
    on_rows: Callable[[pd.DataFrame], Floats]  # gives (kept draw, row)


def _by_component(panel: Panel, params: Params) -> Floats:
    mixture = Mixture.of(panel, params)
    return mixture.over_nodes(mixture.e_step().smoothed)


@dataclass(frozen=True)
class Estimate:
    method: ClassVar[str] = "normal"  # of its intervals, unless another is asked for

    layout: Layout
    panel: Panel | None  # None if a fit was saved without its rows
    counts: Counts
    values: Values
    drawn: Values  # with a leading axis along the draws; empty if there are none
    without_draws: str = ""  # why there are none, and how to get them
    has_tests: bool = True  # whether the draws' spread is that of sampling, which tests need
    without_rows: str = ""  # why there is no panel, if not because the user left the rows out
    clusters: EffectiveClusters | None = None  # those that a bootstrap has resampled
    forecast_values: Values | None = None  # if forecasts need others than `values`
    forecast_knots: Floats | None = None  # what then calibrates them
    reference: list[tuple[Any, ...]] | None = None  # what corrects centiles, if the rows are gone

    @property
    def coding(self) -> Coding:
        return self.layout.coding

    @cached_property
    def params(self) -> Params:
        return self.layout.params(self.values)

    @cached_property
    def persistent(self) -> Persistent:
        """Return what forecasts from a unit's earlier responses read."""
        own = self.forecast_values
        return Persistent(
            self.params if own is None else self.layout.params(own), self.forecast_knots
        )

    @cached_property
    def averages(self) -> Averages:
        return Averages(self.layout, self.counts.n_occasions)

    @cached_property
    def term_draws(self) -> Floats:
        """Return each term's average effect: (draw, term)."""
        return self.averages.of(self.draws)

    @cached_property
    def own_levels(self) -> list[str]:
        """Name the dummies of single units or clusters, whose error no bootstrap of them shows."""
        is_own = np.zeros(0) if self.clusters is None else self.clusters.own_levels
        return [self.averages.columns[k].label for k in np.flatnonzero(is_own)]

    def without_own_levels(self, errors: Values) -> Values:
        """Blank those among standard errors or bounds."""
        if not self.own_levels:
            return errors
        is_own = np.isin(self.layout.coords["fixed_term"], self.own_levels)
        return errors | {"beta": np.where(is_own, np.nan, errors["beta"])}

    @cached_property
    def shown(self) -> Mask:
        """Mark the `averages` that tables of effects show."""
        hidden = set(self.own_levels) - {"Intercept"}
        background, columns = self.coding.background, self.averages.columns
        return np.array([c not in background and c.label not in hidden for c in columns])

    @property
    def smooth_df(self) -> Floats:
        """Return each smooth's effective degrees of freedom, with one for its line."""
        return self.layout.law.smooth_df + np.array([0 in x.order for _, x in self.coding.smooths])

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

    def some_params(self, rng: np.random.Generator) -> Params:
        """Return the parameters to simulate from."""
        return self.params

    def evaluate(self, quantity: Quantity) -> tuple[Floats, Floats | None]:
        """Return a quantity's estimate, and its value at each draw if there are any."""
        if not self.has_draws or self.own_levels:
            return quantity(self.params), None
        draws = np.array([quantity(params) for params in counted(self.each_draw())])
        return self.centre(lambda: quantity(self.params), draws), draws

    def of_values(self, quantity: Callable[[Values], Floats]) -> tuple[Floats, Floats | None]:
        """Do as `evaluate` for a quantity that takes all draws at once."""
        if not self.has_draws:
            return quantity(self.values), None
        draws = quantity(self.drawn)
        return self.centre(lambda: quantity(self.values), draws), draws

    def centre(self, at_estimate: Callable[[], Floats], draws: Floats) -> Floats:
        return at_estimate()

    def rows(self, purpose: str) -> Panel:
        if self.panel is None:
            raise ValueError(
                self.without_rows
                or f"This fit was saved without its rows, so it cannot {purpose}. Save it with "
                "rows=True, or pass the data where the call takes it."
            )
        return self.panel

    def world(self, purpose: str) -> World:
        self.rows(purpose)
        return self._world

    @cached_property
    def _world(self) -> World:
        return World.of(self.rows(""), self.params)

    def each_world(self, most: int) -> Iterator[World]:
        """Yield some evenly spaced draws."""
        panel, draws = self.rows("classify its units"), self.each_draw()
        return (World.of(panel, draws[k]) for k in counted(list(evenly(len(draws), most))))

    @property
    def own_term(self) -> OwnTerm | None:
        return None

    def require_no_offset(self, reader: str) -> None:
        """Refuse a reader that would have to know a user's own term on other rows."""

    def class_weights(self) -> Floats:
        """Return P(component, state | the unit's series) for each observation."""
        return _by_component(*self.world("classify its units"))


@dataclass(frozen=True)
class PosteriorEstimate(Estimate):
    """Its estimate of a quantity is the mean over the draws."""

    method = "percentile"

    n_chains: int = 1
    has_offset: bool = False
    offsets: Floats | None = None  # (draw, observation) a user's own term, if the rows are there
    offset: OffsetOnRows | None = None  # what made it, if that can take other rows
    posterior: xr.Dataset | None = None  # all the draws, a user's variables among them

    @property
    def own_term(self) -> OwnTerm | None:
        if self.offset is None or self.posterior is None or self.panel is None:
            return None
        offset, panel = self.offset, self.panel
        chain, draw = (
            xr.Variable("kept", x) for x in np.divmod(self.kept, self.posterior.sizes["draw"])
        )
        draws = self.posterior.isel(chain=chain, draw=draw)
        return OwnTerm(offset.table, lambda rows: offset.on_rows(rows, panel, draws))

    @cached_property
    def kept(self) -> Ints:
        """Return the evenly spaced draws that stand for all of them wherever rows are read."""
        return evenly(len(next(iter(self.drawn.values()))), self.layout.law.draws_to_read)

    @cached_property
    def params(self) -> Params:
        """Return the mean; or, since kernels have no mean, the draw that lies nearest to it."""
        if self.layout.law.has_mean_values:
            return self.layout.params(self.values)
        major = [name for name, block in self.layout.variables.items() if not block.minor]
        draws = np.hstack([self.drawn[name].reshape(len(self.drawn[name]), -1) for name in major])
        gaps = np.nan_to_num(draws - draws.mean(axis=0)) / np.fmax(draws.std(axis=0), 1e-300)
        nearest = np.argmin(np.sum(gaps**2, axis=1))
        return self.layout.params({name: each[nearest] for name, each in self.drawn.items()})

    def each_draw(self) -> list[Params]:
        return self.layout.params({n: each[self.kept] for n, each in self.drawn.items()}).unstack()

    def some_params(self, rng: np.random.Generator) -> Params:
        self.require_no_offset("simulate()")
        return self.each_draw()[rng.integers(len(self.kept))]

    def centre(self, at_estimate: Callable[[], Floats], draws: Floats) -> Floats:
        return draws.mean(axis=0)

    def world(self, purpose: str) -> World:
        panel, params = super().world(purpose)
        return World(panel if self.offsets is None else panel.shifted(self.offsets.mean(0)), params)

    def each_world(self, most: int) -> Iterator[World]:
        places = self.kept[evenly(len(self.kept), most)]
        for k, (panel, params) in zip(places, super().each_world(most), strict=True):
            yield World(panel if self.offsets is None else panel.shifted(self.offsets[k]), params)

    def require_no_offset(self, reader: str) -> None:
        if self.has_offset:
            raise ValueError(
                f"{reader} cannot know your offset on other rows than the fitted ones. Call "
                "predict(data, offset=...) with its values, or posterior_predictive(). For "
                "contrast() and curve(), let its function take the table, and pass that function "
                "to LQMix.posterior."
            )

    def class_weights(self) -> Floats:
        total = sum(_by_component(*world) for world in self.each_world(len(self.kept)))
        return np.divide(total, len(self.kept))
