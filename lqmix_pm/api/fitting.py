"""The steps from a prepared panel to a fit, at one quantile or at several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from lqmix_pm.data.specification import check_quantile
from lqmix_pm.estimation.control import MAX_ITER, TOL, Control, Seed
from lqmix_pm.estimation.diagnostics.suitability import require_resamplable
from lqmix_pm.estimation.parallel.remote import Executor
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.resampling.bootstrap import REPLICATE_STARTS, Refit
from lqmix_pm.estimation.search.rounds import Maxima
from lqmix_pm.model.given import Given
from lqmix_pm.results.fit import Fit, record_of
from lqmix_pm.results.inference.replicates import Request, with_replicates
from lqmix_pm.results.prepared import Prepared
from lqmix_pm.results.quantiles import QuantileFits
from lqmix_pm.results.tables.summary import level_notes
from lqmix_pm.warning import warn

from .options import Priors


@dataclass(frozen=True)
class Settings:
    """The arguments of `LQMix.fit` but for `progressbar`, checked."""

    control: Control
    workers: Workers
    request: Request | None  # None for no bootstrap
    init: Given | None
    priors: Priors | None

    @classmethod
    def checked(
        cls,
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
    ) -> Settings:
        control = Control.checked(seed, n_starts, tol, max_iter)
        request = Request.checked(R, replicate_starts, subsample) if se else None
        return cls(control, Workers(n_jobs, executor), request, init, priors)


def checked_levels(qtl: object) -> list[float]:
    levels = sorted(check_quantile(level) for level in np.asarray(qtl, dtype=object))
    if len(set(levels)) < len(levels) or not levels:
        raise ValueError(f"qtl must list each level once; got {qtl!r}.")
    return levels


def fit_one(prepared: Prepared, settings: Settings) -> Fit:
    fit = _finished(prepared, settings, *_maxima(prepared, settings))
    for note in fit.warnings:
        warn(note)
    return fit


def fit_levels(prepared: Prepared, levels: Sequence[float], settings: Settings) -> QuantileFits:
    """Fit each level with one seed, so that the quantiles share their bootstrap draws of units."""
    fits: dict[float, Fit] = {}
    init, shares_classes = settings.init, prepared.law.serves_all_quantiles
    for level in levels:
        own, first = prepared.at(level), next(iter(fits.values()), None)
        if first is None or not shares_classes:
            if init is not None and isinstance(init, xr.Dataset) and "qtl" in init.dims:
                start = init.isel(qtl=0) if shares_classes else init.sel(qtl=level)
                settings = replace(settings, init=start)
            found, refit = _maxima(own, settings, levels if shares_classes else ())
        fits[level] = _finished(own, settings, found, refit, first)
        if record_of(fits[level]).replicates.interrupted:
            settings = replace(settings, request=None)
    for note in level_notes({level: record_of(fit) for level, fit in fits.items()}):
        warn(note)
    return QuantileFits(list(fits.values()))


def _maxima(
    prepared: Prepared, settings: Settings, levels: Sequence[float] = ()
) -> tuple[Maxima, Refit | None]:
    """Search the likelihood, or with priors the posterior; and then say how to climb that."""
    control, workers = settings.control, settings.workers
    if settings.request is not None:
        require_resamplable(prepared.panel)
    if settings.priors is not None and prepared.law.cluster_effects:
        raise ValueError(
            "A posterior's mode would set the clusters' variance to zero, so random_cluster= has "
            "no MAP. Give the priors to LQMix.sample()."
        )
    prepared = prepared if settings.priors is None else prepared.keeping_its_parts()
    given = [] if settings.init is None else [prepared.read(settings.init, "init")]
    found = prepared.search(control, workers, given)
    if settings.priors is None:
        return found, None
    from lqmix_pm.bayes import builder
    from lqmix_pm.bayes.map import MapObjective, search_map

    found = prepared.for_pymc(found)
    near = found.modes[0].params
    request = builder.Request(settings.priors, levels=levels)
    refit = MapObjective(prepared.panel, prepared.problem, request, control, near)
    return search_map(refit, prepared.problem, found, control, workers), refit


def _finished(
    prepared: Prepared,
    settings: Settings,
    found: Maxima,
    refit: Refit | None,
    sibling: Fit | None = None,
) -> Fit:
    lender = None if sibling is None else record_of(sibling)
    record = prepared.record(found, settings.control, settings.workers, refit is not None, lender)
    if settings.request is not None:
        record = with_replicates(
            record, prepared.problem, settings.request, settings.workers, refit, lender
        )
    return Fit(record, refit)
