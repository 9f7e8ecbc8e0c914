"""`Fit`: one fitted model."""

from functools import cached_property
from os import PathLike

import pandas as pd
import xarray as xr

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.diagnostics.suitability import require_resamplable
from lqmix_pm.estimation.parallel.remote import Executor
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.posterior.groups import for_arviz
from lqmix_pm.estimation.resampling.bootstrap import Refit
from lqmix_pm.estimation.standard.problem import standardise
from lqmix_pm.model.likelihood import entropy
from lqmix_pm.progress import shows_progress
from lqmix_pm.stack import ArviZData, inference_data
from lqmix_pm.warning import warn

from .checks import check
from .inference.replicates import Request, with_replicates
from .readers import Readers
from .record import FitRecord, Ignoring
from .saving import storage
from .tables.summary import Summary, summarise, title_of


class Fit(Readers):
    """A fitted model, as `lqmix`, `lqr`, `LQMix.fit` and `load` return it.

    Components and states are numbered from 1, in ascending order of their first coefficient.
    Where a table holds your columns and ours, and you use one of our names, ours gains a trailing
    underscore: with ``group="state"``, `viterbi` gives the hidden state as `state_`.

    Examples
    --------
    >>> fit = lq.lqmix("lwage ~ educ + union", lq.datasets.wages(), group="nr", time="year",
    ...                random_tc="~1", G=2, errors="ald", se=False, seed=1)
    >>> fit.params["zeta"].dims
    ('component', 'tc_term')
    """

    def __init__(self, record: FitRecord, refit: Refit | None = None) -> None:
        super().__init__(record.estimate)
        self._record, self._refit = record, refit

    def __reduce__(self) -> tuple[type["Fit"], tuple[FitRecord]]:
        return Fit, (self._record,)  # a MAP's compiled objective stays behind

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        title = title_of(self._record.layout.coding)
        is_normal = self._estimate.coding.effects and self.G == 1
        units = "normal effects" if is_normal else f"G = {self.G}"
        return f"<{title}, {units}, m = {self.m}: log-likelihood {self.loglik:.3f}>"

    @property
    def forecast_params(self) -> xr.Dataset:
        """The values that forecasts read. They are `params`, unless `rho` is at its limit: then
        they are stage 1's with that limit lifted."""
        layout, values = self._record.layout, self._record.forecast_values
        return self.params if values is None else layout.dataset(values).copy(deep=True)

    @property
    def loglik(self) -> float:
        """The log-likelihood at `params`."""
        return self._record.loglik

    @property
    def npar(self) -> float:
        """The number of free parameters. Those that flexible errors shrink count in part."""
        return self._record.layout.npar

    @property
    def aic(self) -> float:
        """``-2 loglik + 2 npar``."""
        return self._record.aic

    @property
    def bic(self) -> float:
        """``-2 loglik + npar log(n_units)``."""
        return self._record.bic

    @cached_property
    def entropy(self) -> float:
        """The posterior entropy of the components and state paths: zero if all are certain."""
        return entropy(*self._estimate.world("compute its entropy"))

    @property
    def converged(self) -> bool:
        """Whether the best start met `tol` within `max_iter` iterations."""
        return self._record.converged

    @property
    def n_replicates(self) -> int:
        """The number of bootstrap replicates in use."""
        return len(self._record.replicates.numbers)

    @property
    def n_failed(self) -> int:
        """The number of bootstrap replicates that failed and are left out."""
        return len(self._record.replicates.failures)

    @property
    def n_at_best(self) -> int:
        """The number of starts that came within 0.05 of the best log-likelihood."""
        return self._record.n_at_best

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit, also when none was given."""
        return self._record.control.seed

    @property
    def trace(self) -> Floats:
        """The best start's log-likelihood at each iteration. A MAP adds the log prior, and
        flexible errors take off their penalty."""
        return self._record.trace.copy()

    @property
    def starts(self) -> pd.DataFrame:
        """A row for each start: its `origin`, and the `loglik` that it reached.

        A start that falls far behind the best may give up before it reaches a maximum.
        """
        origins = [origin.value for origin in self._record.start_origins]
        columns = {"origin": origins, "loglik": self._record.start_heights}
        return pd.DataFrame(columns).rename_axis("start")

    @property
    def warnings(self) -> list[str]:
        """The warnings that this fit raised."""
        return self._record.notes

    @cached_property
    def idata(self) -> ArviZData:
        """ArviZ data: the replicates as one chain in `posterior`, and `params` in `estimate`."""
        self._estimate.require_draws()
        groups = self._record.arviz_groups()
        return inference_data(for_arviz(groups), groups["posterior"].attrs)

    def summary(self, level: float = 0.95, method: str = "normal") -> Summary:
        """Return a report of the fit, which prints well. Arguments are as in `conf_int`."""
        return summarise(self._record, level, method)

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
    ) -> "Fit":
        """Return this fit with `R` replicates, computing only those that it lacks.

        Use it to add, extend, shorten or resume a bootstrap. Ctrl-C returns what is done. The
        arguments are as in `LQMix.fit`, but `replicate_starts` and `subsample` are by default those
        used so far. Changing `subsample` on a large panel starts the replicates afresh.
        """
        request = Request.checked(R, replicate_starts, subsample)
        return bootstrapped(self, request, Workers(n_jobs, executor))

    def _ignoring(self) -> Ignoring | None:
        return self._record.ignoring

    @shows_progress("Checking")
    def check(self, *, n_jobs: int | None = None, progressbar: bool = True) -> pd.DataFrame:
        """Return a table of checks on whether the model suits the data.

        Each row has `passed`, which is missing where the check does not apply; a `figure`, with
        the `finding` that says what it measures; and for a failure, `advice`. Some rows refit the
        model a few dozen times, on `n_jobs` threads. The fit's seed fixes the result.
        """
        return check(self._record, Workers(n_jobs))

    def save(self, path: str | PathLike[str], *, rows: bool = True) -> None:
        """Write one NetCDF file that `load`, ArviZ and xarray open.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is whole.
        rows : bool
            False leaves out the individual rows. The loaded fit then summarises and predicts for
            data that you pass, but knows no unit's history.
        """
        storage.write(path, "fit", [self._record], rows, self._record.arviz_groups())


def record_of(fit: Fit) -> FitRecord:
    """Return all that a fit holds, for the package's own use."""
    return fit._record


def bootstrapped(fit: Fit, request: Request, workers: Workers, sibling: Fit | None = None) -> Fit:
    record, refit = fit._record, fit._refit
    if record.log_prior is not None and refit is None:
        raise ValueError("A saved MAP fit lacks its priors. Fit it again with a larger R.")
    require_resamplable(panel := record.estimate.rows("be bootstrapped"))
    problem = standardise(panel, record.layout.law.extensions)
    sibling_record = None if sibling is None else sibling._record
    longer = with_replicates(record, problem, request, workers, refit, sibling_record)
    for note in longer.notes:
        if note not in record.notes:
            warn(note)
    return Fit(longer, refit)
