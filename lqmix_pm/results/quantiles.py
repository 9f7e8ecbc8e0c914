"""`QuantileFits`: one model at several quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from os import PathLike

import xarray as xr

from lqmix_pm.data.table import listing
from lqmix_pm.estimation.parallel.remote import Executor
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.posterior.groups import for_arviz
from lqmix_pm.progress import shows_progress
from lqmix_pm.stack import ArviZData, inference_data

from .estimate import Estimate
from .fit import Fit, bootstrapped, record_of
from .inference.replicates import Request, aligned
from .levels import Levels
from .saving import storage
from .tables.summary import Summary, level_notes, summarise_levels


class QuantileFits(Levels[Fit]):
    """One model at several quantiles, which `fits[0.5]` gives one by one.

    Datasets gain a dimension `qtl`, and tables a column `qtl`. The quantiles share their bootstrap
    draws of units, so effects can be compared between them. Components and states correspond only
    under flexible errors, whose quantiles share them.
    """

    def __init__(self, fits: Sequence[Fit]) -> None:
        super().__init__(fits)
        self._records = {level: record_of(fit) for level, fit in self.items()}

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        return (
            f"<{record_of(self._first).layout.coding.spec.kind} fits at qtl = {listing(self, 99)}>"
        )

    @property
    def forecast_params(self) -> xr.Dataset:
        """The values that forecasts read, as in `Fit.forecast_params`."""
        return self._stacked([fit.forecast_params for fit in self.values()])

    @property
    def loglik(self) -> xr.DataArray:
        """The log-likelihood at each quantile."""
        return self._each("loglik")

    @property
    def aic(self) -> xr.DataArray:
        """The AIC at each quantile."""
        return self._each("aic")

    @property
    def bic(self) -> xr.DataArray:
        """The BIC at each quantile."""
        return self._each("bic")

    @property
    def converged(self) -> xr.DataArray:
        """Whether each quantile's fit converged."""
        return self._each("converged")

    @property
    def npar(self) -> float:
        """The number of free parameters at one quantile."""
        return self._first.npar

    @property
    def warnings(self) -> list[str]:
        """Each warning that the fits raised, with the quantiles that raised it."""
        return level_notes(self._records)

    @cached_property
    def idata(self) -> ArviZData:
        """ArviZ data with the replicates that succeeded at every quantile."""
        posterior = self._replicates()
        groups = for_arviz({"posterior": posterior, "estimate": self.params})
        return inference_data(groups, posterior.attrs)

    def summary(self) -> Summary:
        """Return the estimates and standard errors side by side."""
        return summarise_levels(self._records)

    @shows_progress("Bootstrap")
    def bootstrap(
        self,
        R: int = 200,
        *,
        replicate_starts: int | None = None,
        subsample: bool | None = None,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> QuantileFits:
        """Return the fits with `R` replicates each, as in `Fit.bootstrap`."""
        fits, workers = list(self.values()), Workers(n_jobs, executor)
        for place, fit in enumerate(fits):
            sibling = fits[0] if place else None
            fits[place] = bootstrapped(
                fit, Request.checked(R, replicate_starts, subsample), workers, sibling
            )
            if record_of(fits[place]).replicates.interrupted:
                break
        return QuantileFits(fits)

    def save(self, path: str | PathLike[str], *, rows: bool = True) -> None:
        """Write one NetCDF file, as in `Fit.save`."""
        records, shown = list(self._records.values()), {"estimate": self.params}
        if all(record.estimate.has_draws for record in records):
            shown["posterior"] = self._replicates()
        storage.write(path, "quantiles", records, rows, shown)

    def _paired(self, levels: Sequence[float], needs_draws: bool = True) -> list[Estimate]:
        records = [record_of(self[level]) for level in levels]
        has_draws = needs_draws or all(record.estimate.has_draws for record in records)
        return [record.estimate for record in (aligned(records) if has_draws else records)]

    def _each(self, name: str) -> xr.DataArray:
        return xr.DataArray(
            [getattr(fit, name) for fit in self.values()], {"qtl": self.qtl}, name=name
        )

    def _replicates(self) -> xr.Dataset:
        draws = [record.replicate_dataset() for record in aligned(self._records.values())]
        return self._stacked(draws).transpose("chain", "draw", ...)
