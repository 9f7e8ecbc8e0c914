"""`LQMix`: a model and its data, to fit, evaluate, build in PyMC or sample."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lqmix_pm.data.formula.groupings import read_groupings
from lqmix_pm.data.specification import Formulas, Group, Limits, Rounding, is_list, specify
from lqmix_pm.data.table import Table
from lqmix_pm.estimation.control import MAX_ITER, TOL, Control, Seed
from lqmix_pm.estimation.parallel.remote import Executor
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.posterior.description import MODEL
from lqmix_pm.estimation.posterior.groups import matched_groups
from lqmix_pm.estimation.resampling.bootstrap import REPLICATE_STARTS
from lqmix_pm.estimation.search.rounds import Maxima
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.given import Given
from lqmix_pm.model.laws.registry import law_for_fitting
from lqmix_pm.progress import shows_progress, waiting
from lqmix_pm.results.fit import Fit
from lqmix_pm.results.inference.adjustment import Unconstrain, adjusted
from lqmix_pm.results.posterior import Graph, Posterior, as_arviz, posterior_of
from lqmix_pm.results.prepared import Prepared
from lqmix_pm.results.quantiles import QuantileFits
from lqmix_pm.results.tables.summary import Summary, model_lines, title_of
from lqmix_pm.stack import ArviZData, groups_of

from .fitting import Settings, checked_levels, fit_levels, fit_one
from .options import MODEL_OPTIONS, SETTINGS, Priors, picked

if TYPE_CHECKING:
    import pymc
    import xarray as xr

    from lqmix_pm.bayes.builder import Built
    from lqmix_pm.bayes.offset import OffsetFunction


class LQMix:
    """A linear quantile mixture for one table.

    Parameters
    ----------
    formula : str or list of str
        The response and its covariates, as in ``"y ~ x + C(site)"``. A list gives several
        responses that share the components and states. It may hold smooths such as ``s(t)``, lags
        such as ``lag(x)``, and lme4's random terms such as ``(1 + t | id) + (1 | school)``.
    data : table
        A pandas, Polars or PyArrow table with a row for each unit and occasion, in any order.
    group : str or list of str
        The column that identifies the unit, or several that together do.
    time : str
        The column that identifies the occasion.
    random_tc, random_tv : str or list of str, optional
        One-sided formulas of the terms whose coefficients differ between components (constant in
        time) and between states (varying in time). The intercept is random only where a ``1`` is
        written. A list gives one for each response.
    random_cluster : str, optional
        A one-sided formula, ``"~1"`` or with one slope, of normal effects for each `cluster`.
    effects : {"mixture", "discrete", "normal"}, optional
        How the terms of `random_tc` differ between units. "discrete" gives them one of `G` values,
        and is the ALD's only kind. "normal" makes up to three of them jointly normal, and takes no
        `G`. "mixture", the default, is a component's value plus a normal remainder on up to three
        terms, which BIC drops if the components alone are enough. With G = 1 it is "normal".
    G, m : int, optional
        The numbers of components and of states.
    qtl : float or list of float
        The quantile level. With several responses, a list gives one for each. With one response
        and flexible errors, a list gives the effects at each level.
    membership, initial, transition : str, optional
        One-sided formulas of covariates on the component, the first state and the moves.
    within : bool, optional
        Whether effects come from change within units alone. It adds each unit's mean of every
        column that varies. By default it is on only for a lagged response beside random terms.
    weights : str, optional
        A column of sampling weights, constant within each unit.
    cluster, strata : str, optional
        Columns that make the bootstrap resample clusters of units, and within strata.
    occasions : {"times", "visits", "grid", "continuous"}, optional
        The chain moves once for each distinct time (the default), for each of a unit's own
        visits, or for each period of a regular grid; or at any moment, by a matrix of rates. That
        is the default under flexible errors if nearly every row has a time of its own.
    period : float or str, optional
        The grid's spacing: a number, or for dates a text such as ``"month"`` or ``"2 weeks"``.
    chain_start : {"first", "entry"}
        Chains start at the panel's first occasion, or at each unit's first row.
    errors : {"flexible", "ald"}, optional
        The error law. Flexible errors are learnt from the data, and are the default with
        components, states or normal effects, or with one of the next five arguments. The asymmetric
        Laplace gives the paper's estimator, whose tail effects are biased unless that law is true.
    sigma : str or list of str, optional
        A one-sided formula of the terms that change the errors' spread: by default all of the
        model's, and ``"~1"`` for none.
    kernels : int, optional
        The number of normal kernels in the law. By default it follows the size of the data.
    serial : bool, optional
        Whether a unit's successive errors are correlated. By default BIC decides, given `time`.
        What lasts through a unit's follow-up belongs to its level, which puts a limit on `rho`.
    censored : (lower, upper), optional
        Limits in the units of the response's column: each a number, a column or None. A response
        at or beyond one is known only to lie beyond it. A list gives a pair for each response.
    rounded : float, False or a list of them, optional
        The response lies within half this step of its record. Effects are on the scale beneath.
        With random terms and flexible errors, responses on a grid that is coarse beside their
        spread within units count as rounded by default. False declines that.
    dropout : str, optional
        A one-sided formula, such as ``"~1"``, of covariates on the chance of leaving after a visit.
        That chance always depends on the unit's classes or effects, and on its last response.
    dropped : str, optional
        A column that is true for the units that left, in all their rows or from their last response
        on. By default, those are the units whose last response precedes the end of follow-up.
        With `followed_until`, it may name the cause instead.
    followed_until : str, optional
        A column of the time at which each unit's follow-up ended. Leaving is then a hazard in time.
    ended : list, optional
        The values of `dropped` that mean that follow-up merely ended, such as ``["alive"]``.

    Examples
    --------
    >>> model = lq.LQMix("lwage ~ educ + union", lq.datasets.wages(), group="nr", time="year",
    ...                  random_tv="~1", m=2, errors="ald")
    >>> fit = model.fit(se=False, seed=1)
    >>> abs(model.loglik(fit.params) - fit.loglik) < 1e-6
    True
    """

    def __init__(
        self,
        formula: str | Sequence[str],
        data: Table,
        *,
        group: Group = None,
        time: str | None = None,
        random_tc: Formulas = None,
        random_tv: Formulas = None,
        random_cluster: str | None = None,
        effects: str | None = None,
        G: int | None = None,
        m: int | None = None,
        qtl: float | Sequence[float] = 0.5,
        membership: str | None = None,
        initial: str | None = None,
        transition: str | None = None,
        within: bool | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        strata: str | None = None,
        occasions: str | None = None,
        period: float | str | None = None,
        chain_start: str = "first",
        errors: str | None = None,
        sigma: Formulas = None,
        kernels: int | None = None,
        serial: bool | None = None,
        censored: Limits = None,
        rounded: Rounding = None,
        dropout: str | None = None,
        dropped: str | None = None,
        followed_until: str | None = None,
        ended: Sequence[Hashable] | None = None,
    ) -> None:
        formula, model = read_groupings(formula, data, picked(locals(), MODEL_OPTIONS))
        self._levels: list[float] = []
        if is_list(qtl) and np.size(qtl) > 1 and not (is_list(formula) and len(formula) > 1):
            levels = checked_levels(qtl)
            first: dict[str, Any] = {"qtl": levels[0]}
            one = specify(formula, **model | first)
            if one.errors == "flexible":  # one likelihood serves them all
                self._levels, model["qtl"] = levels, one.qtl
        self._prepared = Prepared.of(specify(formula, **model), data)
        self._data = data  # an offset may read any of its columns
        # The readers of draws borrow from the latest PyMC model, and from its offset.
        self._latest: Built | None = None
        self._offset: OffsetFunction | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None, "_offset": None}  # a PyMC model cannot be pickled

    def __repr__(self) -> str:
        coding, counts = self._prepared.panel.coding, self._prepared.counts
        law = ["Errors: flexible"] * (coding.spec.errors == "flexible")
        size = f"{counts.n_obs:,} observations of {counts.n_units:,} units."
        return "\n".join([title_of(coding), *model_lines(coding), *law, size])

    def _repr_html_(self) -> str:
        title, *lines = repr(self).splitlines()
        return Summary(title, lines, [], [], [])._repr_html_()

    @shows_progress("Fitting")
    def fit(
        self,
        *,
        se: bool = True,
        R: int = 200,
        seed: Seed = None,
        n_starts: int | None = None,
        init: Given | None = None,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        priors: Priors | None = None,
        replicate_starts: int = REPLICATE_STARTS,
        subsample: bool = True,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> Fit | QuantileFits:
        """Find the highest maximum of the likelihood, and bootstrap it.

        Parameters
        ----------
        se : bool
            Whether to run the bootstrap.
        R : int
            The number of replicates. Ctrl-C during the bootstrap keeps the finished ones.
        seed : int or numpy.random.Generator, optional
            One seed gives one result, whatever `n_jobs` and `executor` are.
        n_starts : int, optional
            The number of starts; 1 is a single climb with no search. By default the search goes
            on until many starts in a row gain nothing.
        init : xarray.Dataset or dict, optional
            Values shaped like `Fit.params`, for the first start.
        tol : float
            A climb stops when an iteration gains less log-likelihood than this.
        max_iter : int
            The most iterations for one start or replicate.
        priors : dict, optional
            Priors as in `build`, for the maximum a posteriori estimate. ``{}`` takes the defaults.
        replicate_starts : int
            Each replicate climbs from the fit and from the next highest maxima, this many in all.
        subsample : bool
            Whether, from 200,000 observations on, each replicate may draw only a share of the
            units. The intervals are scaled to the whole panel.
        n_jobs : int, optional
            The number of threads; by default, all that the machine or container allows.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Where starts and replicates run, instead of on threads.
        progressbar : bool
            Whether work that takes over two seconds shows its progress.
        """
        settings = Settings.checked(**picked(locals(), SETTINGS))
        if self._levels:
            return fit_levels(self._prepared, self._levels, settings)
        return fit_one(self._prepared, settings)

    def loglik(self, params: Given) -> float:
        """Return the log-likelihood at `params`: a dataset like `Fit.params`, or a dict."""
        return self._prepared.loglik(self._prepared.read(params, "params"))

    def priors(self, priors: Priors | None = None) -> Summary:
        """Return a printable table of the priors that `build` would use, with `priors` applied."""
        from lqmix_pm.bayes.laws import graph_of
        from lqmix_pm.bayes.priors.lookup import describe_priors

        graph = graph_of(self._prepared.panel, self._prepared.pymc_layout, self._levels)
        table = describe_priors(priors or {}, graph.tables(), graph.wholes())
        foot = graph.notes_on_priors()
        return Summary(title_of(self._prepared.panel.coding), [], [("Priors", table)], foot, [])

    @shows_progress("Building")
    def build(
        self,
        priors: Priors | None = None,
        *,
        offset: "OffsetFunction | None" = None,
        progressbar: bool = True,
    ) -> "pymc.Model":
        """Return the model in PyMC, with components and states summed out.

        Its variables have the names and dimensions of `Fit.params`, and its data is ``"y"``.
        It starts near the maximum of the likelihood, and its covariates are `pymc.Data`.

        Parameters
        ----------
        priors : dict, optional
            Replacements for the default priors. A key names a variable (``"beta"``), a term of one
            (``"beta[trt]"``) or just the term (``"trt"``). A value is an unnamed distribution
            (``pm.Normal.dist(0, 1)``), or a function of the shape that runs inside the model and
            returns a distribution or any expression: that is how to add hyperparameters.
            Under flexible errors, such a prior binds the reported effect: with several levels,
            that at the one nearest the median. ``"beta_mean"`` names the effects on the mean.
        offset : function, optional
            A term of your own. It runs inside the model and returns one value for each row of the
            data, which is added to every class's quantile. If it takes the table as its argument,
            predictions, contrasts and curves can compute it for other rows.
        """
        control = Control(0, None, TOL, MAX_ITER)
        return self._build(priors, offset, control, Workers(), frozen=False)[0].model

    def _build(
        self,
        priors: Priors | None,
        offset: "OffsetFunction | None",
        control: Control,
        workers: Workers,
        frozen: bool,
    ) -> tuple["Built", Problem, Maxima]:
        """Search the likelihood, less what is known of the offset, and build the model there."""
        from lqmix_pm.bayes.builder import Request, build_model, known_offset
        from lqmix_pm.bayes.offset import Offset

        prepared, panel = self._prepared, self._prepared.panel
        own = None if offset is None else Offset(offset, self._data)
        request, self._offset = (
            Request(priors or {}, own, self._levels, frozen),
            offset or self._offset,
        )
        if (known := known_offset(panel, prepared.pymc_layout, request)).any():
            shifted = panel.shifted(known)
            prepared = Prepared(shifted, law_for_fitting(shifted))
        found = prepared.for_pymc(prepared.keeping_its_parts().search(control, workers))
        near = prepared.problem.scaling.to_user(found.modes[0].params)
        self._latest = build_model(panel, near, request, known)
        return self._latest, prepared.problem, found

    def sample(
        self,
        priors: Priors | None = None,
        *,
        seed: Seed = None,
        offset: "OffsetFunction | None" = None,
        adjust: bool = True,
        jumps: bool = True,
        **kwargs: Any,
    ) -> ArviZData:
        """Sample the posterior with NUTS, from near the maximum of the likelihood.

        Parameters
        ----------
        priors, offset
            As in `build`.
        seed : int or numpy.random.Generator, optional
            The seed of the search and of the chains.
        adjust : bool
            Whether to calibrate the draws of a working likelihood: the ALD, or one with weights,
            clusters or `rho` at its limit. The raw draws are then in `posterior_raw`.
        jumps : bool
            Whether chains that mix badly run on after NUTS, with jumps between the modes that they
            found. That needs 1,000 draws in each chain.
        **kwargs
            Passed to `pymc.sample`. The defaults are 4 chains of 2,000 draws.

        Returns
        -------
        ArviZ data
            The posterior, sampler statistics, observed data, the log prior and the log-likelihood
            of each unit. The last two belong to the raw draws. With several levels in `qtl`, the
            effects have that dimension. Ctrl-C returns the finished draws.
        """
        from lqmix_pm.bayes.sampling.keywords import checked_keywords
        from lqmix_pm.bayes.sampling.nuts import sample_posterior

        kwargs = checked_keywords(kwargs)
        control = Control.checked(kwargs.pop("random_seed", seed), None, TOL, MAX_ITER)
        workers, shown = Workers(kwargs.get("cores")), bool(kwargs.get("progressbar", True))
        with waiting("Building", shown):
            built, problem, found = self._build(priors, offset, control, workers, frozen=True)
        groups = sample_posterior(built, problem, found, control.seed, kwargs, jumps)
        if adjust:
            unconstrain = self._unconstrain(groups["posterior"])
            with waiting("Adjusting", shown):
                groups = adjusted(built.panel, built.layout, groups, unconstrain)
        return as_arviz(groups)

    @shows_progress("Reading the draws")
    def posterior(
        self,
        idata: ArviZData,
        *,
        qtl: float | Sequence[float] | None = None,
        offset: "OffsetFunction | None" = None,
        progressbar: bool = True,
    ) -> Posterior:
        """Read the draws from `sample`, or from a `build` model, as a fit is read.

        Draws are matched by their labels, and those of another model are refused. Without a
        posterior, it reads the draws from `pymc.sample_prior_predictive`.

        Parameters
        ----------
        idata : ArviZ data
            The draws.
        qtl : float or list of float, optional
            Under flexible errors, the levels of the effects; by default the model's.
        offset : function, optional
            The one that the draws were sampled with; by default the latest that this model took.
        """
        groups, panel, levels = groups_of(idata), self._prepared.panel, self._levels
        if "posterior" not in groups and "prior" not in groups:
            raise ValueError("The ArviZ data has no posterior. Pass the result of sample().")
        if qtl is not None:
            if not self._prepared.law.serves_all_quantiles or len(panel.data.qtl) > 1:
                raise ValueError("qtl= needs flexible errors and one response. Give it to LQMix.")
            levels = checked_levels(np.atleast_1d(qtl))
            panel, levels = panel.at(levels[0]), levels * is_list(qtl)
        layout, groups = matched_groups(panel, self._prepared.pymc_layout, groups, levels)
        graph = Graph(self._unconstrain(groups["posterior"]))
        if function := offset or self._offset:
            from lqmix_pm.bayes.offset import Offset

            own = Offset(function, self._data)
            graph = graph._replace(offset=own if own.reads_rows else None)
        return posterior_of(panel, layout, self._prepared.counts, groups, graph)

    def _unconstrain(self, draws: "xr.Dataset") -> Unconstrain | None:
        """Return the way to the draws' unconstrained scale, if the latest PyMC model made them."""
        if self._latest is None or draws.attrs.get(MODEL) != self._latest.description:
            return None
        from lqmix_pm.bayes.sampling.scale import unconstrained

        return partial(unconstrained, self._latest)
