"""The steps from a prepared panel to a fit, at one quantile or at several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import xarray as xr

from ..estimation.bootstrap import REPLICATE_STARTS
from ..estimation.control import MAX_ITER, TOL, Control, Seed
from ..estimation.remote import Executor
from ..estimation.workers import Workers
from ..model.given import Given
from ..results.fit import Fit, record_of
from ..results.quantiles import QuantileFits
from ..results.replicates import Request, with_replicates
from ..warning import prefixed, warn
from .options import Priors
from .prepared import Prepared


@dataclass(frozen=True)
class Settings:
    """The arguments of `LQMix.fit`, checked."""

    control: Control
    workers: Workers
    request: Request | None  # None for no bootstrap
    init: Given | None
    priors: Priors | None

    @classmethod
    def checked(
        cls, *, se: bool = True, R: int = 200, seed: Seed = None, n_starts: int | None = None,
        init: Given | None = None, tol: float = TOL, max_iter: int = MAX_ITER,
        priors: Priors | None = None, replicate_starts: int = REPLICATE_STARTS,
        n_jobs: int | None = None, executor: Executor | None = None, progressbar: bool = True,
    ) -> "Settings":  # fmt: skip
        control = Control.checked(seed, n_starts, tol, max_iter)
        request = Request.checked(R, replicate_starts) if se else None
        return cls(control, Workers(n_jobs, progressbar, executor), request, init, priors)


def fit_one(prepared: Prepared, settings: Settings) -> Fit:
    control, workers, refit = settings.control, settings.workers, None
    given = [] if settings.init is None else [prepared.read(settings.init, "init")]
    found = prepared.search(control, workers, given)
    if settings.priors is not None:
        from ..bayes.map import MapObjective, search_map

        near = found.modes[0].params
        refit = MapObjective(prepared.panel, prepared.problem, settings.priors, control, near)
        found = search_map(refit, prepared.problem, found, control, workers)
    record = prepared.record(found, control, workers.n_jobs, has_priors=refit is not None)
    if settings.request is not None:
        record = with_replicates(record, prepared.problem, settings.request, workers, refit)
    for note in record.notes:
        warn(note)
    return Fit(record, refit)


def fit_levels(prepared: Prepared, levels: Sequence[float], settings: Settings) -> QuantileFits:
    """Fit each level with one seed, so that the quantiles share their bootstrap draws of units."""
    fits: list[Fit] = []
    init = settings.init
    for level in levels:
        if isinstance(init, xr.Dataset) and "qtl" in init.dims:
            settings = replace(settings, init=init.sel(qtl=level))
        with prefixed(f"At qtl={level:g}: "):
            fits.append(fit_one(prepared.at(level), settings))
        if record_of(fits[-1]).replicates.interrupted:
            settings = replace(settings, request=None)
    return QuantileFits(fits)
