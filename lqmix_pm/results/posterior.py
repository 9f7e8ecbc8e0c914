"""`Posterior`: every reader of a fit from NUTS draws, and what only draws can give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from lqmix_pm.data.counts import Counts
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Table, listing
from lqmix_pm.estimation.control import MAX_ITER, TOL, Control, Seed, whole_seed
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.posterior.draws import ADJUSTMENT, notes_of, offsets_of
from lqmix_pm.estimation.posterior.groups import RAW, Groups, for_arviz
from lqmix_pm.model.layout import Layout
from lqmix_pm.progress import shows_progress
from lqmix_pm.stack import ArviZData, inference_data

from .checks import check
from .estimate import Estimate, OffsetOnRows, PosteriorEstimate
from .inference import combinations
from .inference.adjustment import Unconstrain, adjusted, is_adjusted
from .inference.combinations import Combinations
from .inference.sensitivity import sensitivity
from .levels import Levels
from .prediction import predictive
from .prediction import rows as prediction
from .prediction.contrast import contrasts
from .prepared import Prepared
from .readers import Readers
from .record import FitRecord, Ignoring
from .saving import storage
from .tables.posterior_summary import summarise_posterior
from .tables.summary import Summary, title_of

_CONTROL = Control(0, None, TOL, MAX_ITER)


class Graph(NamedTuple):
    """What only the PyMC model of some draws can do, as far as it is at hand."""

    unconstrain: Unconstrain | None = None
    offset: OffsetOnRows | None = None


_NO_GRAPH = Graph()


class Posterior(Readers):
    """Posterior draws of one model, as `LQMix.posterior` and `load` return them.

    It has the readers of `Fit`. Estimates are posterior means, `se` is a posterior standard
    deviation, and intervals have equal tails. Whatever reads rows uses 500 evenly spaced draws, or
    200 under flexible errors.
    """

    _estimate: PosteriorEstimate

    def __init__(
        self,
        panel: Panel | None,
        layout: Layout,
        counts: Counts,
        groups: Groups,
        graph: Graph = _NO_GRAPH,
    ) -> None:
        draws, self._groups, self._graph = groups["posterior"], groups, graph
        own = draws.sel(qtl=layout.coding.spec.qtl[0]) if "qtl" in draws.dims else draws
        drawn = {name: np.concatenate(own[name].values) for name in layout.dims}
        has_offset = "offset" in draws or "offset" in draws.attrs
        estimate = PosteriorEstimate(
            layout,
            panel,
            counts,
            {name: values.mean(axis=0) for name, values in drawn.items()},
            drawn,
            n_chains=draws.sizes["chain"],
            has_offset=has_offset,
            offsets=offsets_of(draws),
            offset=graph.offset if "offset" in own else None,
            posterior=own,
        )
        Readers.__init__(self, estimate)

    def __repr__(self) -> str:
        count = len(next(iter(self._estimate.drawn.values())))
        return f"<{title_of(self._estimate.coding)}: {count:,} posterior draws>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_graph": _NO_GRAPH}  # a PyMC model cannot be pickled

    @property
    def idata(self) -> ArviZData:
        """The ArviZ data, with the effects that flexible errors imply."""
        return as_arviz(self._groups)

    @property
    def draws(self) -> xr.Dataset:
        """All variables of `posterior` and `posterior_nuisance`, as PyMC's functions need them."""
        return self._groups["posterior"].copy()

    @property
    def warnings(self) -> list[str]:
        """The warnings that sampling or adjusting raised."""
        return notes_of(self._groups["posterior"])

    def summary(self, level: float = 0.95, method: str | None = None) -> Summary:
        """Return a report with R-hat, effective sample sizes and divergences, which prints well."""
        return summarise_posterior([self._estimate], self._groups, self.warnings, level, method)

    def probability_positive(self, terms: Combinations | None = None) -> pd.Series:
        """Return the chance that each effect is above zero: each `average`, or as in `lincom`."""
        result = self._estimate
        index, draws = result.averages.index[result.shown], result.term_draws[:, result.shown]
        if terms is not None:
            index, found = combinations.combine(result, terms)
            assert found.draws is not None
            draws = found.draws
        return pd.Series(np.mean(draws > 0, axis=0), index, name="p_positive")

    @shows_progress("Predicting")
    def predict_draws(
        self,
        data: Table | None = None,
        kind: str = "predictive",
        *,
        offset: ArrayLike | None = None,
        scale: str = "model",
        progressbar: bool = True,
    ) -> xr.DataArray:
        """Return the draws behind `predict`, along `draw` and `row`, and `response` if several."""
        index, _, draws = prediction.with_draws(self._estimate, data, kind, offset)
        draws = prediction.rescaler_of(self._estimate, data, scale)(draws)
        coords = {
            "row": index.to_flat_index().to_numpy(),
            "response": self._estimate.coding.responses,
        }
        found = xr.DataArray(draws, {"draw": self._estimate.kept, **coords}, name="prediction")
        return found if len(coords["response"]) > 1 else found.isel(response=0, drop=True)

    @shows_progress("Contrast")
    def contrast_draws(
        self,
        column: str,
        values: Sequence[object] | None = None,
        *,
        shift: float | None = None,
        by: str | None = None,
        data: Table | None = None,
        scale: str = "model",
        progressbar: bool = True,
    ) -> xr.DataArray:
        """Return the draws behind `contrast`'s estimate, along `draw` and its index's levels."""
        index, _, draws, _ = contrasts(self._estimate, column, values, shift, by, data, scale)
        assert draws is not None
        table = pd.DataFrame(draws[:, 2], pd.Index(self._estimate.kept, name="draw"), index)
        return table.stack(index.names, future_stack=True).rename("contrast").to_xarray()

    @shows_progress("Simulating")
    def posterior_predictive(
        self, units: str = "new", *, seed: Seed = None, progressbar: bool = True
    ) -> ArviZData:
        """Return ArviZ data with the fitted rows' responses drawn anew, for its predictive checks.

        Parameters
        ----------
        units : {"new", "fitted"}
            Whether each unit draws its classes or effects afresh, or given its own responses.
        seed : int or numpy.random.Generator, optional
            The seed of the draws.
        """
        rng = np.random.default_rng(whole_seed(seed))
        return inference_data(predictive.replicated(self._estimate, units, rng), {})

    @shows_progress("LOO-PIT")
    def loo_pit(self, *, seed: Seed = None, progressbar: bool = True) -> prediction.ByRow:
        """Return each response's place in its one-step forecast, with its unit left out.

        They are uniform between 0 and 1 if the model is right. A response is judged given its
        unit's earlier ones, by parameters that importance weights free of that whole unit. `seed`
        fixes the draws that stand for censored and rounded responses.
        """
        result, groups = self._estimate, self._groups
        groups = groups | {"posterior": groups.get(RAW, groups["posterior"])}
        raw = Posterior(result.panel, result.layout, result.counts, groups)._estimate
        places = predictive.loo_pit(raw, np.random.default_rng(whole_seed(seed)))
        return prediction.by_row(self._estimate.rows("be checked"), places)

    @shows_progress("Adjusting")
    def adjusted(self, *, progressbar: bool = True) -> ArviZData:
        """Return ArviZ data with calibrated draws, as `LQMix.sample` does by default.

        A working likelihood gets a sandwich's precision, and the prior stays as it is. Draws that
        are adjusted already, or that need no adjustment, come back unchanged.
        """
        result = self._estimate
        if is_adjusted(self._groups["posterior"]):
            return self.idata
        panel = result.rows("be adjusted")
        return as_arviz(adjusted(panel, result.layout, self._groups, self._graph.unconstrain))

    def raw(self) -> ArviZData:
        """Return ArviZ data with the draws before any adjustment, as ``sample(adjust=False)``.

        The log-likelihood and the log prior belong to these, so use them for prior sensitivity.
        """
        groups = dict(self._groups)
        if is_adjusted(groups["posterior"]) and RAW not in groups:
            raise ValueError("These adjusted draws came without their raw ones. Sample again.")
        groups["posterior"] = groups.pop(RAW, groups["posterior"])
        return as_arviz(groups)

    @shows_progress("Sensitivity")
    def prior_sensitivity(self, *, progressbar: bool = True) -> pd.DataFrame:
        """Return ArviZ's power-scaling sensitivity of each parameter to the `prior` and to the
        `likelihood`, from the raw draws. A value above 0.05 for the prior deserves a look."""
        return sensitivity(self._estimate.layout, self._groups)

    @shows_progress("Checking")
    def check(self, *, n_jobs: int | None = None, progressbar: bool = True) -> pd.DataFrame:
        """Return `Fit.check` at the posterior's centre. The rows that refit do not apply."""
        result, (panel, params) = self._estimate, self._estimate.world("be checked")
        values, none = result.layout.values(params, panel), np.zeros(0)
        record = FitRecord(
            result.layout,
            panel,
            result.counts,
            _CONTROL,
            values,
            0.0,
            0.0,
            none,
            True,
            [],
            none,
            [],
            [],
        )
        return check(record, Workers(n_jobs))

    def _ignoring(self) -> Ignoring | None:
        return self._maximum.ignoring

    @cached_property
    def _maximum(self) -> FitRecord:
        prepared = Prepared.on(self._estimate.world("be fitted without dropout=").panel)
        return prepared.best_record(_CONTROL, Workers())

    def save(self, path: str | PathLike[str], *, rows: bool = True) -> None:
        """Write one NetCDF file, as in `Fit.save`. Without `rows`, it leaves out all that is by
        unit or by row, but for variables of your own."""
        storage.write_posterior(path, self._estimate, self._groups, rows)


class QuantilePosterior(Levels[Posterior], Posterior):  # type: ignore[misc]
    """A posterior under flexible errors, with effects at several quantiles.

    It has the readers of `QuantileFits`, and `posterior[0.9]` is the `Posterior` at one of them.
    """

    def __init__(self, posteriors: Sequence[Posterior]) -> None:
        Levels.__init__(self, posteriors)
        self._estimate, self._groups = self._first._estimate, self._first._groups
        self._graph = self._first._graph

    def __repr__(self) -> str:
        return f"<{self._estimate.coding.spec.kind} posterior at qtl = {listing(self, 99)}>"

    def summary(self, level: float = 0.95, method: str | None = None) -> Summary:
        """Return the means and standard deviations side by side."""
        return summarise_posterior(
            self._paired(self.qtl), self._groups, self.warnings, level, method
        )

    def probability_positive(self, terms: Combinations | None = None) -> pd.DataFrame:
        """Return `Posterior.probability_positive` with a column for each quantile."""
        return self._columns(lambda each: each.probability_positive(terms))

    def predict_draws(self, *arguments: Any, **options: Any) -> xr.DataArray:
        """Return `Posterior.predict_draws` along `qtl` too."""
        return self._along([each.predict_draws(*arguments, **options) for each in self.values()])

    def contrast_draws(self, *arguments: Any, **options: Any) -> xr.DataArray:
        """Return `Posterior.contrast_draws` along `qtl` too."""
        return self._along([each.contrast_draws(*arguments, **options) for each in self.values()])

    def cov(self) -> pd.DataFrame:
        """Return each quantile's `Fit.cov`, with a column `qtl`."""
        return self._by_level(lambda each: each.cov())

    def _along(self, draws: list[xr.DataArray]) -> xr.DataArray:
        return xr.concat(draws, pd.Index(self.qtl, name="qtl")).transpose("draw", ...)

    def _paired(self, levels: Sequence[float], needs_draws: bool = True) -> list[Estimate]:
        return [self[level]._estimate for level in levels]


def as_arviz(groups: Groups) -> ArviZData:
    attrs = groups["posterior"].attrs
    return inference_data(for_arviz(groups), {k: attrs[k] for k in attrs.keys() & {ADJUSTMENT}})


def posterior_of(
    panel: Panel | None,
    layout: Layout,
    counts: Counts,
    groups: Groups,
    graph: Graph = _NO_GRAPH,
) -> Posterior:
    """Read draws that match `layout`, at each quantile that they have."""
    if "qtl" not in groups["posterior"].dims:
        return Posterior(panel, layout, counts, groups, graph)
    each = []
    for level in groups["posterior"]["qtl"].values.tolist():
        coding = replace(layout.coding, spec=replace(layout.coding.spec, qtl=(level,)))
        each.append(
            Posterior(panel and panel.at(level), Layout(coding, layout.law), counts, groups, graph)
        )
    return QuantilePosterior(each)
