"""Whether a posterior under flexible errors agrees with the two-stage fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.methods import method_of
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.averages import Averages
from lqmix_pm.model.layout import Layout
from lqmix_pm.model.params import Params

_APART = 3.0  # posterior standard deviations; stage 2's own noise makes up about one


def stage_notes(
    panel: Panel,
    layout: Layout,
    problem: Problem,
    best: Params,
    draws: xr.Dataset,
    levels: Sequence[float],
) -> Iterator[str]:
    """Compare the effects that the law implies with stage 2's at the maximum `best`."""
    worst = _APART, ""
    averages = Averages(layout, int(panel.occasion.max()) + 1)
    for qtl in list(np.c_[levels]) or [problem.data.qtl]:
        own = replace(problem, data=problem.data._replace(qtl=qtl))
        fit = problem.scaling.to_user(method_of(layout.law, own, Workers()).completed(best))
        theirs = averages.of(layout.values(Params(layout.law, fit.parts), panel))
        at = draws.sel(qtl=qtl[0]) if levels else draws
        ours = averages.of(layout.values(layout.draws(at), panel))
        gaps = np.abs(ours.mean(axis=0) - theirs) / ours.std(axis=0).clip(min=1e-300)
        for column, gap, mean, other in zip(
            averages.columns, gaps, ours.mean(axis=0), theirs, strict=True
        ):
            if gap > worst[0] and column.label != "Intercept":
                name = f"{layout.coding.name_of(column)} at qtl={qtl[column.response]:g}"
                worst = gap, f"{name} is {mean:.3g} in the posterior and {other:.3g} in the fit"
    if worst[1]:
        yield (
            f"The posterior and the two-stage fit disagree: the effect of {worst[1]}, "
            f"{worst[0]:.1f} posterior standard deviations apart. The posterior leans harder on "
            "the error law. Unless your priors explain it, prefer the fit; or add curves to the "
            "formula, raise kernels=, or transform the response."
        )
