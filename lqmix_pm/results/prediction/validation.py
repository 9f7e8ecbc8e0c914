"""Cross-validation over whole units, by the check loss of their one-step forecasts."""

from dataclasses import replace

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import check_count
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.method import Known
from lqmix_pm.estimation.methods import method_of
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.resampling.bootstrap import by_first_appearance
from lqmix_pm.estimation.standard.problem import order_by_content
from lqmix_pm.results.prepared import Prepared

from .increments import Persistent
from .rows import observed_forecasts


def draw_folds(panel: Panel, folds: int, control: Control) -> Ints:
    """Return each unit's fold. A cluster stays whole, and labels and row order do not matter."""
    order = order_by_content(panel)
    cluster = by_first_appearance(panel.sampling.cluster[order])
    if check_count("folds", folds, 2) > cluster.max() + 1:
        raise ValueError(f"folds={folds} is more than the {cluster.max() + 1} units or clusters.")
    return (control.rng(8).permutation(cluster.max() + 1) % folds)[cluster][np.argsort(order)]


def held_out_losses(prepared: Prepared, fold: Ints, control: Control, workers: Workers) -> Floats:
    """Return each observation's loss, under a search of the other folds that saw none of it."""
    panel, problem, spec = prepared.panel, prepared.problem, prepared.panel.spec
    if control.n_starts is None:
        control = replace(control, n_starts=prepared.method(workers).starts_for_a_fold())
    forecast, in_problem = np.empty(len(panel.row)), fold[order_by_content(panel)]
    for number in range(fold.max() + 1):
        rest = problem.take_units(np.flatnonzero(in_problem != number))
        method = method_of(prepared.law, rest, workers)
        found = method.find_maxima(prepared.law, Known(), control)
        params = problem.scaling.to_user(method.completed(found.modes[0].params))
        persistent = Persistent(params)
        if found.for_forecasts:
            free = problem.scaling.to_user(found.for_forecasts)
            persistent = Persistent(free, prepared.forecast_knots(free, fold != number))
        held = fold[panel.unit] == number
        forecast[held] = observed_forecasts(panel, params, persistent)[held]
    # A limit holds a quantile as it does a response.
    error = panel.data.y - (forecast if panel.limits is None else forecast.clip(*panel.limits))
    loss = error * (panel.data.qtl[panel.data.response] - (error < 0))
    return loss if len(spec.qtl) == 1 else loss / problem.scaling.spread[panel.data.response]


def mean_and_error(panel: Panel, losses: Floats) -> tuple[float, float]:
    """Return the weighted mean, and its standard error between units or clusters."""
    weight, cluster, _ = panel.sampling.take(panel.unit)
    mean = float(np.average(losses, weights=weight))
    sums = np.bincount(cluster, weight * (losses - mean)) / weight.sum()
    return mean, float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)))
