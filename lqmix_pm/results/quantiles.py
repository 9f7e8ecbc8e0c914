"""`QuantileFits`: one model at several quantiles."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import pairwise
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.table import listing
from ..stack import inference_data
from ..warning import warn
from . import storage
from .fit import Fit
from .summary import Summary, as_text, model_lines
from .uncertainty import Entries
from .wald import WaldTest, restrictions, wald_test


class QuantileFits(Mapping[float, Fit]):
    """One model at several quantiles, which `fits[0.5]` gives one by one.

    Datasets gain a dimension `qtl`. The quantiles share their bootstrap draws of units, so fixed
    effects can be compared between them. Component and state labels do not correspond.
    """

    def __init__(self, fits: Sequence[Fit]) -> None:
        self._fits = {fit.qtl: fit for fit in sorted(fits, key=lambda fit: fit.qtl)}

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
        return f"<{self._first._record.labels.coding.spec.kind} fits at qtl = {listing(self, 99)}>"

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
    def npar(self) -> int:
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
    def idata(self) -> Any:
        """ArviZ data with the replicates that succeeded at every quantile."""
        posterior = self._replicates()
        return inference_data({"posterior": posterior, "estimate": self.params}, posterior.attrs)

    def conf_int(self, level: float = 0.95, method: str = "normal") -> xr.Dataset:
        """Return the intervals, as in `Fit.conf_int`."""
        return self._stacked([fit.conf_int(level, method) for fit in self.values()])

    def coef_table(self, level: float = 0.95, method: str = "normal") -> pd.DataFrame:
        """Return each quantile's `Fit.coef_table`, stacked, with a column `qtl`."""
        tables = {q: fit.coef_table(level, method) for q, fit in self.items()}
        return pd.concat(tables, names=["qtl"]).reset_index("qtl")

    def summary(self) -> Summary:
        """Return the estimates and standard errors side by side."""
        table, tables = self.coef_table(), []
        order = table.index.unique()
        for column, title in (("estimate", "Estimates"), ("se", "Standard errors")):
            if column in table:
                wide = table.pivot(columns="qtl", values=column).loc[order]
                tables.append((title, as_text(wide.rename(columns="qtl={:g}".format))))
        heights = pd.DataFrame({f"qtl={q:g}": [f.loglik, f.aic, f.bic] for q, f in self.items()})
        tables.append(("Criteria", as_text(heights.set_axis(["log-likelihood", "AIC", "BIC"]))))
        coding = self._first._record.labels.coding
        foot = [f"{self.n_obs:,} observations of {self.n_units:,} units."]
        foot += self._first._record.counts.lines(coding.spec.time is not None)
        if coding.spec.kind != "HOM":
            foot.append("Component and state labels do not correspond across quantiles.")
        notes = [f"At qtl={q:g}: {note}" for q, fit in self.items() for note in fit.warnings]
        title = f"Fits at {len(self)} quantiles ({coding.spec.kind})"
        return Summary(title, model_lines(coding), tables, foot, notes)

    def test_equal(
        self, terms: str | Sequence[str], qtl: Sequence[float] | None = None
    ) -> WaldTest:
        """Test that fixed effects are the same at all quantiles.

        Parameters
        ----------
        terms : str or list of str
            Fixed terms, or linear combinations of them, named as in `Fit.wald`.
        qtl : list of float, optional
            Compare only these quantiles.
        """
        chosen = self if qtl is None else QuantileFits([self[level] for level in qtl])
        if len(chosen) < 2:
            raise ValueError("test_equal needs at least two quantiles.")
        record = self._first._record
        entries = Entries(record.labels, record.values)
        matrix, _ = restrictions(record, entries, terms)
        if matrix[:, (entries.table["parameter"] != "beta").to_numpy()].any():
            raise ValueError("Only fixed effects can be compared: labels differ between quantiles.")
        estimates, draws = [], []
        for fit, places in zip(chosen.values(), chosen._shared_replicates(), strict=True):
            estimates.append(matrix @ entries.flat(fit._record.values))
            draws.append(entries.flat(fit._record.draws)[places] @ matrix.T)
        gap = np.concatenate([b - a for a, b in pairwise(estimates)])
        gaps = np.hstack([b - a for a, b in pairwise(draws)])
        return wald_test(f"{terms} equal at qtl = {listing(chosen, 99)}", gap, gaps - gap)

    def predict(
        self, data: Any = None, kind: str = "predictive", *, rearrange: bool = False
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

    def crossings(self, data: Any = None, kind: str = "predictive") -> pd.DataFrame:
        """Return the rows of `predict` in which a lower quantile lies above a higher one."""
        table = self._predictions(data, kind)
        return table[_crosses(table)]

    def bootstrap(self, R: int = 200, **options: Any) -> "QuantileFits":
        """Return the fits with `R` replicates each, as in `Fit.bootstrap`."""
        fits = list(self.values())
        for place, fit in enumerate(fits):
            fits[place] = fit = fit.bootstrap(R, **options)
            if fit._record.replicates.interrupted:
                break
        return QuantileFits(fits)

    def save(self, path: str | PathLike[str], *, rows: bool = True) -> None:
        """Write one NetCDF file, as in `Fit.save`."""
        records, shown = [fit._record for fit in self.values()], {"estimate": self.params}
        if all(record.has_draws for record in records):
            shown["posterior"] = self._replicates()
        storage.write(path, "quantiles", records, rows, shown)

    @property
    def _first(self) -> Fit:
        return next(iter(self._fits.values()))

    def _each(self, name: str) -> xr.DataArray:
        return xr.DataArray(
            [getattr(fit, name) for fit in self.values()], {"qtl": self.qtl}, name=name
        )

    def _stacked(self, datasets: list[xr.Dataset]) -> xr.Dataset:
        return xr.concat(datasets, pd.Index(self.qtl, name="qtl"), data_vars="all", join="exact")

    def _predictions(self, data: Any, kind: str) -> pd.DataFrame:
        columns = [fit.predict(data, kind) for fit in self.values()]
        return pd.DataFrame(
            np.column_stack(columns), columns[0].index, pd.Index(self.qtl, name="qtl")
        )

    def _replicates(self) -> xr.Dataset:
        draws = [
            fit._record.replicate_dataset().isel(draw=places)
            for fit, places in zip(self.values(), self._shared_replicates(), strict=True)
        ]
        return self._stacked(draws).transpose("chain", "draw", ...)

    def _shared_replicates(self) -> list[Any]:
        """Return, for each fit, the places of the replicates that all fits have."""
        for fit in self.values():
            fit._record.require_draws()
        numbers = [np.array(fit._record.replicates.numbers) for fit in self.values()]
        return [np.searchsorted(each, reduce(np.intersect1d, numbers)) for each in numbers]


def _crosses(table: pd.DataFrame) -> Any:
    values = table.to_numpy()
    return (np.diff(values, axis=1) < -1e-9 * np.abs(values[:, 1:])).any(axis=1)
