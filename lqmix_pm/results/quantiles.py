"""`QuantileFits`: one model at several quantiles."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..data.table import Table, listing
from ..estimation.remote import Executor
from ..estimation.workers import Workers
from ..stack import ArviZData, inference_data
from ..warning import warn
from . import storage
from .fit import Fit, bootstrapped, record_of
from .replicates import Request, aligned
from .summary import Summary, summarise_levels
from .wald import WaldTest, equality_test


class QuantileFits(Mapping[float, Fit]):
    """One model at several quantiles, which `fits[0.5]` gives one by one.

    Datasets gain a dimension `qtl`. The quantiles share their bootstrap draws of units, so fixed
    effects can be compared between them. Components and states correspond only under
    flexible errors, whose quantiles share them.
    """

    def __init__(self, fits: Sequence[Fit]) -> None:
        self._fits = dict(sorted({cast(float, fit.qtl): fit for fit in fits}.items()))
        self._records = {level: record_of(fit) for level, fit in self._fits.items()}

    def __getitem__(self, qtl: float) -> Fit:
        for level, fit in self._fits.items():
            if abs(level - qtl) < 1e-12:
                return fit
        raise KeyError(f"No fit at qtl={qtl}; there are fits at {listing(self._fits)}.")

    def __iter__(self) -> Iterator[float]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return (
            f"<{record_of(self._first).layout.coding.spec.kind} fits at qtl = {listing(self, 99)}>"
        )

    @property
    def qtl(self) -> list[float]:
        """The quantile levels, in ascending order."""
        return list(self._fits)

    @property
    def params(self) -> xr.Dataset:
        """The estimates, as in `Fit.params`."""
        return self._stacked([fit.params for fit in self.values()])

    @property
    def se(self) -> xr.Dataset:
        """The standard errors, as in `Fit.se`."""
        return self._stacked([fit.se for fit in self.values()])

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
    def n_units(self) -> int:
        """The number of units with an observation."""
        return self._first.n_units

    @property
    def n_obs(self) -> int:
        """The number of responses used."""
        return self._first.n_obs

    @cached_property
    def idata(self) -> ArviZData:
        """ArviZ data with the replicates that succeeded at every quantile."""
        posterior = self._replicates()
        return inference_data({"posterior": posterior, "estimate": self.params}, posterior.attrs)

    def conf_int(self, level: float = 0.95, method: str = "normal") -> xr.Dataset:
        """Return the intervals, as in `Fit.conf_int`."""
        return self._stacked([fit.conf_int(level, method) for fit in self.values()])

    def coef_table(self, level: float = 0.95, method: str = "normal") -> pd.DataFrame:
        """Return each quantile's `Fit.coef_table`, stacked, with a column `qtl`."""
        return self._by_level(lambda fit: fit.coef_table(level, method))

    def average(self, level: float = 0.95, method: str = "normal") -> pd.DataFrame:
        """Return each quantile's `Fit.average`, stacked, with a column `qtl`."""
        return self._by_level(lambda fit: fit.average(level, method))

    def summary(self) -> Summary:
        """Return the estimates and standard errors side by side."""
        return summarise_levels(self._records)

    def test_equal(
        self, terms: str | Sequence[str], qtl: Sequence[float] | None = None
    ) -> WaldTest:
        """Test that effects are the same at all quantiles.

        Parameters
        ----------
        terms : str or list of str
            Terms, or linear combinations of them, named as in `Fit.wald`. A random term stands
            for its average.
        qtl : list of float, optional
            Compare only these quantiles.
        """
        chosen = self if qtl is None else QuantileFits([self[level] for level in qtl])
        if len(chosen) < 2:
            raise ValueError("test_equal needs at least two quantiles.")
        estimates = [record.estimate for record in aligned(chosen._records.values())]
        return equality_test(estimates, terms, f"{terms} equal at qtl = {listing(chosen, 99)}")

    def predict(
        self, data: Table | None = None, kind: str = "predictive", *, rearrange: bool = False
    ) -> pd.DataFrame:
        """Return `Fit.predict` with a column for each quantile, and warn if they cross.

        `rearrange=True` sorts each row, which removes the crossings.
        """
        table = self._predictions(data, kind)
        if rearrange:
            return pd.DataFrame(np.sort(table.to_numpy(), axis=1), table.index, table.columns)
        if count := int(_crosses(table).sum()):
            warn(
                f"Predicted quantiles cross in {count:,} of {len(table):,} rows. crossings() lists "
                "them, and rearrange=True puts them in order."
            )
        return table

    def crossings(self, data: Table | None = None, kind: str = "predictive") -> pd.DataFrame:
        """Return the rows of `predict` in which a lower quantile lies above a higher one."""
        table = self._predictions(data, kind)
        return table[_crosses(table)]

    def bootstrap(
        self,
        R: int = 200,
        *,
        replicate_starts: int | None = None,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> "QuantileFits":
        """Return the fits with `R` replicates each, as in `Fit.bootstrap`."""
        fits, workers = list(self.values()), Workers(n_jobs, progressbar, executor)
        for place, fit in enumerate(fits):
            sibling = fits[0] if place else None
            fits[place] = bootstrapped(fit, Request.checked(R, replicate_starts), workers, sibling)
            if record_of(fits[place]).replicates.interrupted:
                break
        return QuantileFits(fits)

    def save(self, path: str | PathLike[str], *, rows: bool = True) -> None:
        """Write one NetCDF file, as in `Fit.save`."""
        records, shown = list(self._records.values()), {"estimate": self.params}
        if all(record.estimate.has_draws for record in records):
            shown["posterior"] = self._replicates()
        storage.write(path, "quantiles", records, rows, shown)

    @property
    def _first(self) -> Fit:
        return next(iter(self._fits.values()))

    def _by_level(self, read: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        tables = {q: read(fit) for q, fit in self.items()}
        return pd.concat(tables, names=["qtl"]).reset_index("qtl")

    def _each(self, name: str) -> xr.DataArray:
        return xr.DataArray(
            [getattr(fit, name) for fit in self.values()], {"qtl": self.qtl}, name=name
        )

    def _stacked(self, datasets: list[xr.Dataset]) -> xr.Dataset:
        return xr.concat(datasets, pd.Index(self.qtl, name="qtl"), data_vars="all", join="exact")

    def _predictions(self, data: Table | None, kind: str) -> pd.DataFrame:
        columns = [fit.predict(data, kind) for fit in self.values()]
        return pd.DataFrame(
            np.column_stack(columns), columns[0].index, pd.Index(self.qtl, name="qtl")
        )

    def _replicates(self) -> xr.Dataset:
        draws = [record.replicate_dataset() for record in aligned(self._records.values())]
        return self._stacked(draws).transpose("chain", "draw", ...)


def _crosses(table: pd.DataFrame) -> NDArray[np.bool_]:
    values = table.to_numpy()
    return (np.diff(values, axis=1) < -1e-9 * np.abs(values[:, 1:])).any(axis=1)
