"""Coverage of the default 95 % posterior intervals, where the likelihood is a working one.

Each design compiles one model, and swaps in each panel's responses. So its panels share their
covariates, their weights and the default priors. The draws are adjusted as `sample()` does it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import nutpie
import pandas as pd
from scipy import stats

import lqmix_pm as lq
from lqmix_pm.bayes.sampling.scale import unconstrained
from lqmix_pm.bayes.sampling.unconstrained import variables_at
from lqmix_pm.estimation.posterior.draws import in_one_form, with_effects_at
from lqmix_pm.results.inference.adjustment import adjusted
from lqmix_pm.stack import nutpie_keyword, with_nutpie_options
from simulations.seeds import generators

from . import study

UNITS, VISITS, CLUSTERS = 150, 4, 30
SLOPES = {"x": 1.0, "trt": -0.5}
LAWS = {
    "ald": {"errors": "ald"},
    "flexible": {"errors": "flexible", "effects": "discrete", "kernels": 2, "serial": False},
}


class Design(NamedTuple):
    law: str
    qtl: float
    sampling: str  # "independent", "clusters" or "weights"


DESIGNS = [Design("ald", 0.9, "independent")]
DESIGNS += [Design(law, 0.5, sampling) for law in LAWS for sampling in ("clusters", "weights")]


def simulate(design, rng):
    """Two components, and skewed errors of constant spread. Clusters share a shock and `trt`."""
    fixed, unit = np.random.default_rng(0), np.arange(UNITS).repeat(VISITS)
    cluster = unit % CLUSTERS
    data = pd.DataFrame({"id": unit, "t": np.tile(range(VISITS), UNITS), "cluster": cluster})
    data["x"], data["trt"] = fixed.normal(size=len(unit)), cluster % 2
    data["w"] = fixed.lognormal(0, 0.8, UNITS)[unit]
    error = stats.gamma(4, scale=0.5).rvs(len(unit), random_state=rng)
    if design.sampling == "clusters":
        error += rng.normal(0, 0.5, CLUSTERS)[cluster]
    level = rng.choice([-2.5, 2.5], UNITS)[unit]
    return data.assign(y=level + data[list(SLOPES)] @ list(SLOPES.values()) + error)


def model_of(design, data):
    columns = {"clusters": {"cluster": "cluster"}, "weights": {"weights": "w"}}
    options = LAWS[design.law] | columns.get(design.sampling, {}) | {"qtl": design.qtl}
    return lq.LQMix("y ~ x + trt", data, group="id", time="t", random_tc="~1", G=2, **options)


def posteriors(design, count):
    first, rows = model_of(design, simulate(design, np.random.default_rng(0))), []
    compiled, built = nutpie.compile_pymc_model(first.build(), var_names=[]), first._latest
    settings = {"chains": 1, "tune": 150, "draws": 400} | with_nutpie_options({}, {})[
        nutpie_keyword()
    ]
    for rng in generators(design, count):
        y = simulate(design, rng)["y"].to_numpy(copy=True)
        trace = nutpie.sample(
            compiled.with_data(y_data=y),
            seed=int(rng.integers(2**31)),
            store_unconstrained=True,
            progress_bar=False,
            **settings,
        )
        points = trace.sample_stats["unconstrained_draw"].values
        panel, layout = built.panel.shifted(built.panel.data.y - y), built.layout
        raw = variables_at(built.model, points, built.stored)
        raw = with_effects_at(panel, layout, in_one_form(panel, layout, raw), [])
        groups, row = adjusted(panel, layout, {"posterior": raw}, partial(unconstrained, built)), {}
        for label, group in (("raw", "posterior_raw"), ("adjusted", "posterior")):
            beta = groups[group]["beta"].values[0]
            low, high = np.quantile(beta, [0.025, 0.975], axis=0, method="weibull")
            for k, (term, truth) in enumerate(SLOPES.items()):
                row[f"`{term}` {label}"] = bool(low[k] <= truth <= high[k])
        rows.append(row)
    return rows


def main():
    settings = study.options(__doc__, panels=100, parts=tuple(LAWS))
    for law in settings.parts:
        cells = [design for design in DESIGNS if design.law == law]
        rows = [
            {"sampling": design.sampling, "q": design.qtl, "panels": len(table)}
            | {name: study.percent(hits) for name, hits in table.items()}
            for design, table in study.run_cells(
                posteriors, cells, settings, settings.panels
            ).items()
        ]
        study.publish(settings.out, f"posterior-{law}", rows)


if __name__ == "__main__":
    main()
