"""Readers of one model at several quantiles, whether from fits or from a posterior."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from lqmix_pm.data.table import Table, free_name, listing
from lqmix_pm.progress import shows_progress

from .estimate import Estimate
from .inference import combinations
from .inference.combinations import Combinations, Transform
from .inference.wald import WaldTest, equality_test
from .readers import Readers

R = TypeVar("R", bound=Readers)


class Levels(Mapping[float, R]):
    """Datasets gain a dimension `qtl`, and tables a column `qtl`. Unless it is said otherwise, a
    reader stacks that of each quantile, and takes its arguments."""

    def __init__(self, results: Sequence[R]) -> None:
        self._results = dict(sorted({cast(float, each.qtl): each for each in results}.items()))

    def __getitem__(self, qtl: float) -> R:
        for level, result in self._results.items():
            if abs(level - qtl) < 1e-12:
                return result
        raise KeyError(f"No fit at qtl={qtl}; there are fits at {listing(self._results)}.")

    def __iter__(self) -> Iterator[float]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def qtl(self) -> list[float]:
        """The quantile levels, in ascending order."""
        return list(self._results)

    @property
    def params(self) -> xr.Dataset:
        """The estimates, as in `Fit.params`."""
        return self._stacked([each.params for each in self.values()])

    @property
    def se(self) -> xr.Dataset:
        """The standard errors, as in `Fit.se`."""
        return self._stacked([each.se for each in self.values()])

    @property
    def n_units(self) -> int:
        """The number of units with an observation."""
        return self._first.n_units

    @property
    def n_obs(self) -> int:
        """The number of responses used."""
        return self._first.n_obs

    def conf_int(self, level: float = 0.95, method: str | None = None) -> xr.Dataset:
        """Return the intervals, as in `Fit.conf_int`."""
        return self._stacked([each.conf_int(level, method) for each in self.values()])

    def coef_table(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return each quantile's `Fit.coef_table`."""
        return self._by_level(lambda each: each.coef_table(level, method))

    def average(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return each quantile's `Fit.average`."""
        return self._by_level(lambda each: each.average(level, method))

    def lincom(self, terms: Combinations, **options: Any) -> pd.DataFrame:
        """Return each quantile's `Fit.lincom`."""
        return self._by_level(lambda each: each.lincom(terms, **options))

    def difference(
        self,
        terms: Combinations,
        first: float,
        second: float,
        *,
        transform: Transform = None,
        level: float = 0.95,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Return effects at the `first` quantile less those at the `second`, from paired draws.

        The other arguments are as in `Fit.lincom`. A random term stands for its average.
        """
        pair = self._paired([first, second], needs_draws=False)
        found = combinations.difference(pair[0], pair[1], terms)
        return combinations.combined_table(pair[0], found, transform, level, method)

    def bands(self, terms: Combinations | None = None, level: float = 0.95) -> pd.DataFrame:
        """Return intervals that hold an effect at all quantiles at once, with chance `level`.

        `terms` is as in `Fit.lincom`; by default, each term's average.
        """
        return combinations.bands(
            dict(zip(self, self._paired(self.qtl), strict=True)), terms, level
        )

    def wald(self, hypothesis: str | Sequence[str]) -> pd.DataFrame:
        """Return `Fit.wald`'s `statistic`, `df` and `p`, with a row for each `qtl`."""
        tests = [each.wald(hypothesis) for each in self.values()]
        return pd.DataFrame(tests, pd.Index(self.qtl, name="qtl")).drop(columns="hypothesis")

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
        levels = self.qtl if qtl is None else sorted({cast(float, self[q].qtl) for q in qtl})
        if len(levels) < 2:
            raise ValueError("test_equal needs at least two quantiles.")
        text = f"{terms} equal at qtl = {listing(levels, 99)}"
        return equality_test(self._paired(levels), terms, text)

    @shows_progress("Predicting")
    def predict(
        self,
        data: Table | None = None,
        kind: str = "predictive",
        *,
        rearrange: bool = True,
        offset: ArrayLike | None = None,
        scale: str = "model",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Return `Fit.predict` with a column for each quantile, each row in ascending order.

        Quantiles that are fitted apart can cross, and sorting only brings them nearer to the true
        ones. `rearrange=False` leaves each fit's own.
        """
        table = self._columns(lambda each: each.predict(data, kind, offset=offset, scale=scale))
        if rearrange:
            table[:] = np.sort(table.to_numpy(), axis=1)
        return table

    @shows_progress("Predicting")
    def crossings(
        self, data: Table | None = None, kind: str = "predictive", *, progressbar: bool = True
    ) -> pd.DataFrame:
        """Return the rows that `predict` has to sort, as they are before it does."""
        table = self._columns(lambda each: each.predict(data, kind))
        return table[_crosses(table)]

    @shows_progress("Predicting")
    def fitted(self, *, progressbar: bool = True) -> pd.DataFrame:
        """Return `Fit.fitted` with a column for each quantile."""
        return self._columns(lambda each: each.fitted())

    @shows_progress("Predicting")
    def residuals(self, *, progressbar: bool = True) -> pd.DataFrame:
        """Return `Fit.residuals` with a column for each quantile."""
        return self._columns(lambda each: each.residuals())

    def predict_interval(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Return each quantile's `Fit.predict_interval`, sorted so that they do not cross."""
        table = self._by_level(lambda each: each.predict_interval(*arguments, **options))
        return self._rearranged(table)

    def contrast(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Return each quantile's `Fit.contrast`."""
        return self._by_level(lambda each: each.contrast(*arguments, **options))

    def curve(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Return each quantile's `Fit.curve`, sorted so that they do not cross."""
        if options.get("qtl") is not None:
            return self._first.curve(*arguments, **options)
        tables = [each.curve(*arguments, **options) for each in self.values()]
        return _with_notes(self._rearranged(pd.concat(tables, ignore_index=True)), tables)

    def transition_probabilities(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Return each quantile's `Fit.transition_probabilities`."""
        return self._by_level(lambda each: each.transition_probabilities(*arguments, **options))

    def time_in_states(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Return each quantile's `Fit.time_in_states`."""
        return self._by_level(lambda each: each.time_in_states(*arguments, **options))

    def dropout_effects(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return each quantile's `Fit.dropout_effects`."""
        return self._by_level(lambda each: each.dropout_effects(level, method))

    @shows_progress("Centiles")
    def centiles(
        self, data: Table | None = None, given: str = "population", *, progressbar: bool = True
    ) -> pd.DataFrame:
        """Return `Fit.centiles`, which all quantiles share."""
        return self._first.centiles(data, given)

    def smooths(self) -> pd.DataFrame:
        """Return each quantile's `Fit.smooths`."""
        return self._by_level(lambda each: each.smooths())

    def rate_ratios(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Return `Fit.rate_ratios`, which all quantiles share."""
        return self._first.rate_ratios(*arguments, **options)

    def hazard_ratios(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Return `Fit.hazard_ratios`, which all quantiles share."""
        return self._first.hazard_ratios(*arguments, **options)

    @shows_progress("Effects")
    def cluster_effects(self, level: float = 0.95, *, progressbar: bool = True) -> pd.DataFrame:
        """Return `Fit.cluster_effects`, which all quantiles share."""
        return self._first.cluster_effects(level)

    @shows_progress("Shares")
    def variance_shares(self, level: float = 0.95, *, progressbar: bool = True) -> pd.DataFrame:
        """Return `Fit.variance_shares`, which all quantiles share."""
        return self._first.variance_shares(level)

    @shows_progress("Checking")
    def check(self, *, n_jobs: int | None = None, progressbar: bool = True) -> pd.DataFrame:
        """Return each quantile's `Fit.check`."""
        return self._by_level(lambda each: each.check(n_jobs=n_jobs))

    @property
    def _first(self) -> R:
        return next(iter(self._results.values()))

    def _paired(self, levels: Sequence[float], needs_draws: bool = True) -> list[Estimate]:
        """Return the estimates at these levels, with draws that correspond."""
        raise NotImplementedError

    def _by_level(self, read: Callable[[R], pd.DataFrame]) -> pd.DataFrame:
        tables = {q: read(each) for q, each in self.items()}
        name = free_name("qtl", tables[self.qtl[0]].index.names)
        return _with_notes(pd.concat(tables, names=[name]).reset_index(name), tables.values())

    def _rearranged(self, table: pd.DataFrame) -> pd.DataFrame:
        """Sort the estimates, and each bound, across a table's equal blocks of rows."""
        for name in table:
            # Ours may have gained an underscore. A user's column is the same in every block.
            if (
                str(name).rstrip("_") in ("estimate", "lower", "upper")
                and table[name].dtype == float
            ):
                table[name] = np.sort(table[name].to_numpy().reshape(len(self), -1), axis=0).ravel()
        return table

    def _stacked(self, datasets: list[xr.Dataset]) -> xr.Dataset:
        return xr.concat(datasets, pd.Index(self.qtl, name="qtl"), data_vars="all", join="exact")

    def _columns(self, read: Callable[[R], pd.Series | pd.DataFrame]) -> pd.DataFrame:
        columns, levels = list(map(read, self.values())), pd.Index(self.qtl, name="qtl")
        return pd.DataFrame(np.column_stack(columns), columns[0].index, levels)


def _with_notes(table: pd.DataFrame, parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Keep the `attrs` of any part, where pandas keeps only those that all parts share."""
    for part in parts:
        table.attrs.update(part.attrs)
    return table


def _crosses(table: pd.DataFrame) -> NDArray[np.bool_]:
    values = table.to_numpy()
    return (np.diff(values, axis=1) < -1e-9 * np.abs(values[:, 1:])).any(axis=1)
