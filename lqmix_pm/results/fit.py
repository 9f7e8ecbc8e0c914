"""`Fit`: one fitted model."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import Floats
from ..data.table import beside
from ..estimation.bootstrap import REPLICATE_STARTS, Refit, checked_sizes
from ..estimation.likelihood import e_step, entropy
from ..estimation.problem import standardise
from ..estimation.workers import Workers
from ..stack import inference_data
from ..warning import warn
from . import classes, latent, prediction, storage, uncertainty
from .contrast import contrast
from .record import FitRecord, with_replicates
from .simulated import simulated_table
from .summary import Summary, criteria, n_at_best, summarise, title_of
from .wald import WaldTest, wald


class Fit:
    """A fitted model, as `lqmix`, `lqr`, `LQMix.fit` and `load` return it.

    Components and states are numbered from 1, in ascending order of their first coefficient.
    Where a table holds your columns and ours, and you use one of our names, ours gains a trailing
    underscore: with ``group="state"``, `viterbi` gives the hidden state as `state_`.

    Examples
    --------
    >>> fit = lq.lqmix("lwage ~ educ + union", lq.datasets.wages(), group="nr", time="year",
    ...                random_tc="~1", G=2, se=False, seed=1)
    >>> fit.params["zeta"].dims
    ('component', 'tc_term')
    """

    def __init__(self, record: FitRecord, refit: Refit | None = None) -> None:
        self._record, self._refit = record, refit

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._record,)  # a MAP's compiled objective stays behind

    def __repr__(self) -> str:
        title = title_of(self._record.labels.coding)
        return f"<{title}, G = {self.G}, m = {self.m}: log-likelihood {self.loglik:.3f}>"

    @property
    def G(self) -> int:
        """The number of components."""
        return self._record.labels.coding.spec.G

    @property
    def m(self) -> int:
        """The number of states."""
        return self._record.labels.coding.spec.m

    @property
    def qtl(self) -> Any:
        """The quantile level; with several responses, a tuple with one for each."""
        levels = self._record.labels.coding.spec.qtl
        return levels if len(levels) > 1 else levels[0]

    @property
    def loglik(self) -> float:
        """The log-likelihood at `params`."""
        return self._record.loglik

    @property
    def npar(self) -> int:
        """The number of free parameters."""
        return self._record.labels.coding.npar

    @property
    def aic(self) -> float:
        """``-2 loglik + 2 npar``."""
        return criteria(self._record)["aic"]

    @property
    def bic(self) -> float:
        """``-2 loglik + npar log(n_units)``."""
        return criteria(self._record)["bic"]

    @cached_property
    def entropy(self) -> float:
        """The posterior entropy of the components and state paths: zero if all are certain."""
        return entropy(self._record.rows("compute its entropy"), self._record.params)

    @property
    def converged(self) -> bool:
        """Whether the best start met `tol` within `max_iter` iterations."""
        return self._record.converged

    @property
    def n_units(self) -> int:
        """The number of units with an observation."""
        return self._record.counts.n_units

    @property
    def n_obs(self) -> int:
        """The number of responses used."""
        return self._record.counts.n_obs

    @property
    def n_dropped(self) -> int:
        """The number of rows that have a response but are left out for a missing covariate."""
        return self._record.counts.missing_covariate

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
        return n_at_best(self._record)

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit, also when none was given."""
        return self._record.control.seed

    @property
    def trace(self) -> Floats:
        """The best start's log-likelihood at each iteration. A MAP adds the log prior."""
        return self._record.trace.copy()

    @property
    def starts(self) -> pd.DataFrame:
        """A row for each start: its `origin`, and the `loglik` that it reached."""
        columns = {"origin": self._record.start_origins, "loglik": self._record.start_heights}
        return pd.DataFrame(columns).rename_axis("start")

    @property
    def warnings(self) -> list[str]:
        """The warnings that this fit raised."""
        return self._record.notes

    @property
    def params(self) -> xr.Dataset:
        """The estimates: `beta`, `zeta`, `alpha`, `pi`, `delta`, `gamma` and `sigma`."""
        return self._record.labels.dataset(self._record.values).copy(deep=True)

    @property
    def se(self) -> xr.Dataset:
        """Bootstrap standard errors, shaped like `params`."""
        values, draws = self._record.values, self._record.draws
        errors = {name: uncertainty.standard_error(values[name], draws[name]) for name in values}
        return self._record.labels.dataset(errors)

    @cached_property
    def idata(self) -> Any:
        """ArviZ data: the replicates as one chain in `posterior`, and `params` in `estimate`."""
        self._record.require_draws()
        groups = self._record.arviz_groups()
        return inference_data(groups, groups["posterior"].attrs)

    def conf_int(self, level: float = 0.95, method: str = "normal") -> xr.Dataset:
        """Return confidence intervals, shaped like `params` with a dimension `bound`.

        Parameters
        ----------
        level : float
            The confidence level.
        method : {"normal", "percentile"}
            The estimate plus and minus a multiple of `se`, cut to the parameter's range; or
            quantiles of the replicates.
        """
        bounds = uncertainty.intervals(self._record, level, method)
        return self._record.labels.dataset(bounds, bound=["lower", "upper"]).transpose(..., "bound")

    def summary(self, level: float = 0.95, method: str = "normal") -> Summary:
        """Return a report of the fit, which prints well. Arguments are as in `conf_int`."""
        return summarise(self._record, level, method)

    def coef_table(self, level: float = 0.95, method: str = "normal") -> pd.DataFrame:
        """Return a tidy table with a row for each parameter. Arguments are as in `conf_int`.

        After the labels come `estimate` and, given a bootstrap, `se`, `z`, `p`, `lower` and
        `upper`. Probabilities and sigma have no `z` or `p`.
        """
        return uncertainty.coefficient_table(self._record, level, method)

    def cov(self) -> pd.DataFrame:
        """Return the covariance matrix: the mean outer product of (replicate - estimate)."""
        return uncertainty.covariance(self._record)

    def wald(self, hypothesis: str | Sequence[str]) -> WaldTest:
        """Test linear restrictions jointly.

        Parameters
        ----------
        hypothesis : str or list of str
            Equations in fixed terms or in the row labels of `coef_table`, such as
            ``"trt = 0, trt:time = 0"`` or ``"zeta[1, time] = zeta[2, time]"``. A term alone, such
            as ``"C(site)"``, tests that all its columns are zero. ``"unit_mean"`` does so for all
            `unit_mean` terms, which is Mundlak's test.
        """
        return wald(self._record, hypothesis)

    def bootstrap(
        self,
        R: int = 200,
        *,
        replicate_starts: int = REPLICATE_STARTS,
        n_jobs: int | None = None,
        executor: Any = None,
        progressbar: bool = True,
    ) -> "Fit":
        """Return this fit with `R` replicates, computing only those that it lacks.

        Use it to add, extend or resume a bootstrap. Ctrl-C returns what is done. The arguments
        are as in `LQMix.fit`.
        """
        if self._record.log_prior is not None and self._refit is None:
            raise ValueError("A saved MAP fit lacks its priors. Fit it again with a larger R.")
        problem = standardise(self._record.rows("be bootstrapped"))
        sizes, workers = checked_sizes(R, replicate_starts), Workers(n_jobs, progressbar, executor)
        record = with_replicates(self._record, problem, *sizes, workers, self._refit)
        for note in record.notes:
            if note not in self._record.notes:
                warn(note)
        return Fit(record, self._refit)

    def component_probabilities(self) -> pd.DataFrame:
        """Return each unit's posterior probability of each component, indexed by unit."""
        panel = self._record.rows("classify its units")
        return classes.component_table(panel, e_step(panel, self._record.params).smoothed)

    def state_probabilities(self) -> pd.DataFrame:
        """Return the posterior probability of each state for each row used, by unit and time."""
        panel = self._record.rows("classify its units")
        return classes.state_table(panel, e_step(panel, self._record.params).smoothed)

    def components(self) -> pd.DataFrame:
        """Return a row for each unit, with its most likely `component` and that `probability`."""
        return classes.most_likely_components(self.component_probabilities())

    def viterbi(self) -> pd.DataFrame:
        """Return the most likely path: the unit, time and `state` of each row used.

        The index is the input's. With components, the path is the likeliest together with its
        `component`. States at occasions with no row are summed out.
        """
        return classes.viterbi_table(self._record.rows("classify its units"), self._record.params)

    def long_run(self) -> pd.DataFrame:
        """Return each `state`'s `stationary` probability and its `expected_stay`, in occasions.

        With transition covariates, these describe the average transition matrix.
        """
        states, gamma = np.arange(1, self.m + 1), self._record.values.get("gamma", np.ones((1, 1)))
        return pd.DataFrame({"state": states, **classes.long_run(gamma)})

    def odds_ratios(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Return the latent covariates' odds ratios, with `lower` and `upper`.

        A component or first state is compared with the first, and a move with staying. Arguments
        are as in `conf_int`. Percentiles are the default, since a few replicates that lack a rare
        move would inflate a standard error.
        """
        return latent.odds_ratios(self._record, level, method)

    def probabilities_at(self, at: Any, of: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Return the latent probabilities at chosen covariate values, with percentile intervals.

        Parameters
        ----------
        at : table or dict of lists
            The covariate values, such as ``{"trt": [0, 1]}``.
        of : {"membership", "initial", "transition"}, optional
            Which formula, if the model has several.
        level : float
            The confidence level.
        """
        return beside(*latent.probabilities_at(self._record, at, of, level))

    def fitted(self) -> Any:
        """Return the conditional quantile of each input row; NaN where a covariate is missing."""
        return self.predict(kind="conditional")

    def residuals(self) -> Any:
        """Return the response less `fitted`; NaN for the rows that the fit did not use."""
        panel = self._record.rows("compute residuals")
        observed = prediction.observed(panel)
        residuals = observed - self.fitted().to_numpy().reshape(observed.shape)
        return prediction.labelled(residuals, panel.table.index, panel.coding)

    def predict(self, data: Any = None, kind: str = "predictive") -> Any:
        """Predict the quantile of each row, in the rows' order and with their index.

        Parameters
        ----------
        data : table, optional
            Rows of known units, new units or future occasions; the fit's own by default. It needs
            no response. Responses that it does have add to their units' history.
        kind : {"predictive", "conditional", "average"}
            The quantile of the mixture, given only the unit's earlier responses; the quantile in
            the unit's most likely component and state; or that quantile averaged over their
            probabilities. The last two use the unit's whole series.

        Returns
        -------
        pandas.Series
            With several responses, a table with a column for each.
        """
        targets = prediction.targets_of(self._record, data)
        values = prediction.predict(targets, self._record.params, kind)
        return prediction.labelled(values, targets.index, self._record.labels.coding)

    def predict_interval(
        self, data: Any = None, kind: str = "predictive", level: float = 0.95
    ) -> pd.DataFrame:
        """Return `predict`'s `estimate` with a bootstrap percentile interval, `lower` to `upper`.

        The interval is for the quantile, not for a future response.
        """
        record = self._record
        replicates = record.labels.params(record.draws).unstack()
        targets = prediction.targets_of(record, data)
        estimate = prediction.predict(targets, record.params, kind)
        draws = prediction.predict_draws(targets, replicates, kind)
        bounds = uncertainty.interval(estimate, draws, level, "percentile")
        return prediction.with_bounds(estimate, bounds, targets.index, record.labels.coding)

    def contrast(
        self,
        column: str,
        values: Sequence[Any] | None = None,
        *,
        shift: float | None = None,
        by: str | None = None,
        data: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return how the whole population's quantile moves when a covariate changes.

        Parameters
        ----------
        column : str
            The covariate.
        values : (from, to), optional
            Compare everybody at the first value with everybody at the second.
        shift : float, optional
            Or compare the rows as they are with the rows after adding this amount.
        by : str, optional
            A column, such as the time, for a contrast at each of its values.
        data : table, optional
            The population's covariates; the fit's rows by default.
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The quantile `before` and `after`, and the change: `estimate`, `se`, `lower`, `upper`.
        """
        return contrast(self._record, column, values, shift, by, data, level)

    def simulate(self, data: Any = None, *, seed: Any = None, latent: bool = False) -> pd.DataFrame:
        """Return a copy of `data`, or of the fit's table, with newly drawn responses.

        Every unit draws a new component and path. `latent=True` adds them as the columns
        `component` and `state`.
        """
        table = self._record.rows("simulate its own rows").table if data is None else data
        return simulated_table(self._record.labels.coding, self._record.params, table, seed, latent)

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
