"""The tables that users read from an estimate with draws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from lqmix_pm.data.table import Table, beside
from lqmix_pm.estimation.control import Seed, whole_seed
from lqmix_pm.progress import shows_progress

from .estimate import Estimate
from .inference import combinations, uncertainty
from .inference.combinations import Combinations, Transform
from .inference.smooths import smooth_table
from .inference.wald import WaldTest, wald
from .latent import classes, horizons
from .latent import covariates as latent
from .latent.cluster_effects import cluster_effects, variance_shares
from .latent.unit_effects import unit_effects
from .prediction import rows as prediction
from .prediction.centiles import centiles
from .prediction.contrast import contrasts
from .prediction.curves import curve
from .prediction.population import By
from .prediction.simulated import simulated_table
from .record import Ignoring


class Readers(ABC):
    """Methods that need only an `Estimate`, and nothing of how it was found.

    Those that read rows show their progress after two seconds, unless `progressbar` is False.
    """

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate

    @property
    def G(self) -> int:
        """The number of components."""
        return self._estimate.coding.spec.G

    @property
    def m(self) -> int:
        """The number of states."""
        return self._estimate.coding.spec.m

    @property
    def qtl(self) -> float | tuple[float, ...]:
        """The quantile level; with several responses, a tuple with one for each."""
        levels = self._estimate.coding.spec.qtl
        return levels if len(levels) > 1 else levels[0]

    @property
    def n_units(self) -> int:
        """The number of units with an observation."""
        return self._estimate.counts.n_units

    @property
    def n_obs(self) -> int:
        """The number of responses used."""
        return self._estimate.counts.n_obs

    @property
    def n_dropped(self) -> int:
        """The number of rows that have a response but are left out for a missing covariate."""
        return self._estimate.counts.missing_covariate

    @property
    def params(self) -> xr.Dataset:
        """The estimates: `beta`, `zeta`, `alpha`, `pi`, `delta`, `gamma`, and the error law's."""
        return self._estimate.layout.dataset(self._estimate.values).copy(deep=True)

    @property
    def se(self) -> xr.Dataset:
        """Bootstrap standard errors or posterior standard deviations, shaped like `params`."""
        return self._estimate.layout.dataset(uncertainty.standard_errors(self._estimate))

    def conf_int(self, level: float = 0.95, method: str | None = None) -> xr.Dataset:
        """Return confidence intervals, shaped like `params` with a dimension `bound`.

        Parameters
        ----------
        level : float
            The confidence level.
        method : {"normal", "percentile"}, optional
            The estimate plus and minus a multiple of `se`, or quantiles of the draws. The first is
            the default for a fit, and the second for a posterior. The first takes shares, spreads
            and correlations on a scale without ends, and gives way to the second within two `se`
            of an end. A fit widens both by the degrees of freedom of its clusters or units.
        """
        bounds = uncertainty.intervals(self._estimate, level, method)
        return self._estimate.layout.dataset(bounds, bound=["lower", "upper"]).transpose(
            ..., "bound"
        )

    def coef_table(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return a tidy table with a row for each parameter. Arguments are as in `conf_int`.

        After the labels come `estimate` and, given a bootstrap, `se`, `z`, `p`, `lower` and
        `upper`. Probabilities and scales have no `z` or `p`, and nor has a MAP. A posterior has
        `p_positive`, `r_hat` and `ess` instead.
        """
        return uncertainty.coefficient_table(self._estimate, level, method)

    def average(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return each term's overall effect. Arguments are as in `conf_int`.

        A fixed term is as in `params`, and a random one is averaged over the classes. Components
        count by `pi`. States count by their probability under `delta` and `gamma`, averaged over
        all of the panel's occasions, as if nobody missed a visit or left. The columns of a smooth,
        and the means that `within` adds, are only in `params` and `coef_table`.

        Returns
        -------
        pandas.DataFrame
            Indexed by term, with `estimate` and, given a bootstrap, `se`, `lower` and `upper`.
        """
        return uncertainty.average_table(self._estimate, level, method)

    def lincom(
        self,
        terms: Combinations,
        *,
        transform: Transform = None,
        level: float = 0.95,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Return linear combinations of effects, as a table like that of `average`.

        Parameters
        ----------
        terms : str, list of str or dict
            Sums such as ``"trt + 6 * trt:time"``, in the names that `wald` takes. A dict's keys
            name the rows.
        transform : {"exp", "percent"} or function, optional
            Applied to the result and to its interval's ends. "percent" turns a difference on a
            log scale into ``100 * (exp(x) - 1)``.
        level, method
            As in `conf_int`.
        """
        found = combinations.combine(self._estimate, terms)
        return combinations.combined_table(self._estimate, found, transform, level, method)

    def difference(self, terms: Combinations, first: float, second: float) -> pd.DataFrame:
        """Refuse: it compares quantiles. See `QuantileFits.difference`."""
        raise ValueError(
            f"difference() compares two quantiles, and this result has one. Give qtl=[{first}, "
            f"{second}] when you fit or sample."
        )

    def cov(self) -> pd.DataFrame:
        """Return the covariance matrix: the mean outer product of (replicate - estimate)."""
        return uncertainty.covariance(self._estimate)

    def wald(self, hypothesis: str | Sequence[str]) -> WaldTest:
        """Test linear restrictions jointly.

        Parameters
        ----------
        hypothesis : str or list of str
            Equations in terms or in the row labels of `coef_table`, such as
            ``"trt = 0, trt:time = 0"`` or ``"zeta[1, time] = zeta[2, time]"``. A term alone, such
            as ``"C(site)"``, tests that all its columns are zero. ``"unit_mean"`` does so for all
            `unit_mean` terms, which is Mundlak's test. A random term stands for its `average`.
        """
        return wald(self._estimate, hypothesis)

    @shows_progress("Classifying")
    def component_probabilities(self, *, progressbar: bool = True) -> pd.DataFrame:
        """Return each unit's posterior probability of each component, indexed by unit."""
        return classes.component_table(self._estimate)

    @shows_progress("Classifying")
    def state_probabilities(
        self, data: Table | None = None, *, progressbar: bool = True
    ) -> pd.DataFrame:
        """Return the probability of each state given the unit's whole series, by unit and time.

        They are for each row used, or for the units and times in `data`, seen or not.
        """
        if data is None:
            return classes.state_table(self._estimate)
        return classes.states_at(self._estimate, data)

    @shows_progress("Classifying")
    def components(self, *, progressbar: bool = True) -> pd.DataFrame:
        """Return a row for each unit, with its most likely `component` and that `probability`."""
        return classes.most_likely_components(self.component_probabilities())

    @shows_progress("Effects")
    def unit_effects(self, level: float = 0.95, *, progressbar: bool = True) -> pd.DataFrame:
        """Return how far each unit's normal effects lie from their centres in `average`.

        There is a row for each unit and `term`: the mean given the unit's responses as `estimate`,
        then `se`, `lower` and `upper`. A bootstrap adds the parameters' own uncertainty.
        """
        return unit_effects(self._estimate, level)

    @shows_progress("Effects")
    def cluster_effects(self, level: float = 0.95, *, progressbar: bool = True) -> pd.DataFrame:
        """Return the clusters' own effects under `random_cluster`, as `unit_effects` does."""
        return cluster_effects(self._estimate, level)

    @shows_progress("Shares")
    def variance_shares(self, level: float = 0.95, *, progressbar: bool = True) -> pd.DataFrame:
        """Return the shares of the variance, given the covariates, that lie between clusters,
        between their units, between states and in the errors. It is a table like `average`."""
        return variance_shares(self._estimate, level)

    def smooths(self) -> pd.DataFrame:
        """Return each smooth's effective degrees of freedom, `edf`; and given a bootstrap, the
        `statistic`, `df` and `p` of the test that it is flat at this quantile."""
        return smooth_table(self._estimate)

    @shows_progress("Classifying")
    def viterbi(self, *, progressbar: bool = True) -> pd.DataFrame:
        """Return the most likely path: the unit, time and `state` of each row used.

        The index is the input's. With components, the path is the likeliest together with its
        `component`. States at occasions with no row are summed out.
        """
        return classes.viterbi_table(self._estimate)

    def long_run(self) -> pd.DataFrame:
        """Return each `state`'s `stationary` probability and its `expected_stay`, in occasions.

        In continuous time, the stay is in the time column's units. With transition covariates,
        these describe the average transition matrix, or the average rates.
        """
        return horizons.long_run_table(self._estimate)

    def transition_probabilities(
        self, steps: float | Sequence[float] = 1, *, at: Table | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the chance of each `next_state` so many `steps` after each `state`.

        In continuous time, `steps` is any span in the time column's units, or in days for dates.
        The table is like that of `average`, with percentile intervals. With transition covariates,
        `at` is one row of them, such as ``{"trt": [1]}``; by default the average matrix is used.
        """
        return horizons.transition_table(self._estimate, steps, at, level)

    def time_in_states(
        self, horizon: float, *, at: Table | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return how many of the first `horizon` occasions a unit expects to spend in each `state`.

        In continuous time, the horizon and the result are in the time column's units.
        There are rows for each `first_state`, and for "any" as `delta` mixes them. `at` and `level`
        are as in `transition_probabilities`.
        """
        return horizons.time_table(self._estimate, horizon, at, level)

    def dropout_effects(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return `average`, and as `ignoring` the estimates of the fit without `dropout=`."""
        ignoring = self._checked_ignoring().averages[self._estimate.shown]
        return self.average(level, method).assign(ignoring=ignoring)

    def dropout_test(self) -> WaldTest:
        """Test that leaving does not depend on the classes or effects, given the last response and
        the covariates of `dropout=`. It is a score test, and needs no bootstrap."""
        return WaldTest("leaving depends only on what was seen", *self._checked_ignoring()[1:])

    def _checked_ignoring(self) -> Ignoring:
        if not self._estimate.coding.dropout or (ignoring := self._ignoring()) is None:
            raise ValueError('This fit has no model of drop-out. Fit it with dropout="~1".')
        return ignoring

    @abstractmethod
    def _ignoring(self) -> Ignoring | None: ...

    @abstractmethod
    def check(self, *, n_jobs: int | None = None, progressbar: bool = True) -> pd.DataFrame:
        """Return a table of checks on whether the model suits the data."""

    def odds_ratios(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Return the odds ratios of latent covariates and of drop-out, with `lower` and `upper`.

        A component or first state is compared with the first, and a move with staying. Arguments
        are as in `conf_int`. Percentiles are the default, since a few replicates that lack a rare
        move would inflate a standard error.
        """
        return latent.odds_ratios(self._estimate, level, method)

    def rate_ratios(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Return how covariates multiply each rate in continuous time, as `odds_ratios` does."""
        return latent.rate_ratios(self._estimate, level, method)

    def hazard_ratios(self, level: float = 0.95, method: str = "normal") -> pd.DataFrame:
        """Return how each `term` multiplies each `cause`'s hazard, as `odds_ratios` does."""
        return latent.hazard_ratios(self._estimate, level, method)

    def probabilities_at(
        self, at: Table, of: str | None = None, level: float = 0.95
    ) -> pd.DataFrame:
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
        return beside(*latent.probabilities_at(self._estimate, at, of, level))

    @shows_progress("Predicting")
    def fitted(self, *, progressbar: bool = True) -> prediction.ByRow:
        """Return the conditional quantile of each input row; NaN where a covariate is missing."""
        return self.predict(kind="conditional")

    @shows_progress("Predicting")
    def residuals(self, *, progressbar: bool = True) -> prediction.ByRow:
        """Return the response less `fitted`; NaN for the rows that the fit did not use.

        A censored or rounded response counts by its expected value within its interval.
        """
        return prediction.residuals(self._estimate)

    @shows_progress("Predicting")
    def predict(
        self,
        data: Table | None = None,
        kind: str = "predictive",
        *,
        offset: ArrayLike | None = None,
        scale: str = "model",
        progressbar: bool = True,
    ) -> prediction.ByRow:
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
        offset : array, optional
            For a posterior with an offset of your own, its values on the rows of `data`: one for
            each row, or draws as (chain, draw, row).
        scale : {"model", "response"}
            "response" undoes a rising left side such as ``log(y)``.

        Returns
        -------
        pandas.Series
            With several responses, a table with a column for each.
        """
        return prediction.predicted(self._estimate, data, kind, offset, scale)

    @shows_progress("Predicting")
    def predict_interval(
        self,
        data: Table | None = None,
        kind: str = "predictive",
        level: float = 0.95,
        *,
        offset: ArrayLike | None = None,
        scale: str = "model",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Return `predict`'s `estimate` with a percentile interval, `lower` to `upper`.

        The interval is for the quantile, not for a future response.
        """
        return prediction.with_interval(self._estimate, data, kind, level, offset, scale)

    @shows_progress("Centiles")
    def centiles(
        self, data: Table | None = None, given: str = "population", *, progressbar: bool = True
    ) -> pd.DataFrame:
        """Return each response's `centile`, from 0 to 100, and its `z`-score.

        A censored or rounded response stands at the middle of the centiles that it could have.

        Parameters
        ----------
        data : table, optional
            Rows with responses, of known or new units; the fit's own by default.
        given : {"population", "history"}
            Among the units still followed that have the row's covariates, corrected by the fit's
            data as `curve` is; or given the unit's own earlier responses too.
        """
        return centiles(self._estimate, data, given)

    @shows_progress("Contrast")
    def contrast(
        self,
        column: str,
        values: Sequence[object] | None = None,
        *,
        shift: float | None = None,
        by: By = None,
        data: Table | None = None,
        level: float = 0.95,
        scale: str = "model",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Return how the whole population's quantile moves when a covariate changes.

        Under flexible errors it is corrected where the fit's own rows contradict the model, with a
        warning that is also in `attrs["corrected"]`. Under the ALD they only bring a warning.

        Parameters
        ----------
        column : str
            The covariate.
        values : (from, to, ...), optional
            Compare everybody at the first value with everybody at each other one. By default,
            these are the levels of a categorical covariate.
        shift : float, optional
            Or compare the rows as they are with the rows after adding this amount.
        by : str or list of str, optional
            Columns, such as the time, for a contrast at each combination of their values.
        data : table, optional
            The population's covariates, and its weights if the fit has any and does not know
            these units; the fit's rows by default.
        level : float
            The confidence level.
        scale : {"model", "response"}
            "response" undoes a rising left side such as ``log(y)``.

        Returns
        -------
        pandas.DataFrame
            The quantile `before` and `after`, and the change: `estimate`, `se`, `lower`, `upper`.
            With several later values, the index has them as `to`.
        """
        found = contrasts(self._estimate, column, values, shift, by, data, scale)
        return found.table(self._estimate, level)

    @shows_progress("Curve")
    def curve(
        self,
        column: str,
        by: By = None,
        at: ArrayLike | None = None,
        *,
        data: Table | None = None,
        level: float = 0.95,
        qtl: ArrayLike | None = None,
        among: str = "entered",
        scale: str = "model",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Return the population's quantile along a covariate, with pointwise intervals.

        At each point, everybody's `column` is set to that value, and their other covariates stay.
        It is checked against the data, and corrected, as `contrast` is.

        Parameters
        ----------
        column : str
            The covariate.
        by : str or list of str, optional
            Columns, for a curve among the rows that have each combination of their values.
        at : list, optional
            The points; by default up to 25 across the covariate's range.
        qtl : list of float, optional
            Under flexible errors, other levels than the fit's. They need no fit of their own.
        among : {"entered", "followed"}
            Everybody who entered, as if nobody left; or only those still followed at each time.
        data, level, scale
            As in `contrast`.

        Returns
        -------
        pandas.DataFrame
            The columns `qtl`, `by` and `column`, then `estimate`, `se`, `lower` and `upper`.
        """
        return curve(
            self._estimate,
            column,
            by,
            at,
            data=data,
            level=level,
            qtl=qtl,
            among=among,
            scale=scale,
        )

    @shows_progress("Simulating")
    def simulate(
        self,
        data: Table | None = None,
        *,
        seed: Seed = None,
        latent: bool = False,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Return a copy of `data`, or of the fit's table, with newly drawn responses.

        Every unit draws a new component or effects, and a new path. `latent=True` adds them as
        columns. Responses are rounded and held at their limits, and missing once a unit has left.
        A posterior simulates from one of its draws.
        """
        table = self._estimate.rows("simulate its own rows").table if data is None else data
        rng = np.random.default_rng(whole_seed(seed))
        params = self._estimate.some_params(rng)
        return simulated_table(self._estimate.coding, params, table, rng, latent)


def estimate_of(result: Readers) -> Estimate:
    """Return what a result's readers read, for the package's own use."""
    return result._estimate
