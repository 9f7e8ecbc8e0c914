"""Coverage of 90 % posterior intervals, raw and with the sandwich adjustment."""

from functools import cache
from itertools import product

import numpy as np
import nutpie
import pymc as pm

import lqmix_pm as lq
from lqmix_pm.estimation.posterior.sandwich import Sandwich
from lqmix_pm.results.readers import estimate_of
from simulations.mixtures import ALPHA, DELTA, GAMMA, PI, SLOPES, ZETA, Design, simulate
from simulations.seeds import generators

from . import study

CELLS = [Design("TCTV", 100, e, q) for q, e in product((0.5, 0.9), ("ald", "normal", "skewed"))]
TRUTH = {"beta": list(SLOPES.values()), "zeta": ZETA[:, None], "alpha": ALPHA[:, None]}
TRUTH |= {"pi": PI, "delta": DELTA, "gamma": GAMMA}


PRIOR_SD = 0.15  # about the standard error of trt


def _model(design, rng):
    data = simulate(design, rng, dropout=False)
    return data, lq.LQMix("y ~ x + trt", data, **design.model)


@cache
def _compiled(qtl, is_informed=False):
    """Compile once and swap the data in, so that all panels share one panel's default priors."""
    _, model = _model(Design("TCTV", 100, "ald", qtl), np.random.default_rng(0))
    start = {name: values.values for name, values in model.fit(se=False, seed=0).params.items()}
    priors = {"trt": pm.Normal.dist(SLOPES["trt"], PRIOR_SD)} if is_informed else {}
    return nutpie.compile_pymc_model(model.build(priors), initial_points=start)


def posteriors(design, count, attempt, is_informed=False):
    """If `is_informed`, the effect of trt is drawn from its prior."""
    rows = []
    for rng in generators(design, count, attempt):
        data = _model(design, rng)[0]
        shift = rng.normal(0, PRIOR_SD) if is_informed else 0.0
        data = data.assign(y=data["y"] + shift * data["trt"])
        model = lq.LQMix("y ~ x + trt", data, **design.model)
        arrays = {"y_data": data["y"], "X": data[["x", "trt"]], "Z": data[["z"]]}
        compiled = _compiled(design.qtl, is_informed).with_data(
            **{k: np.array(v, float, order="C") for k, v in arrays.items()}
        )
        idata = nutpie.sample(
            compiled,
            draws=600,
            tune=250,
            chains=1,
            seed=int(rng.integers(2**31)),
            progress_bar=False,
        )
        row = {}
        truth = TRUTH | {"sigma": lq.ald.variance(1, design.qtl) ** -0.5}
        truth["beta"] = np.add(truth["beta"], [0, shift])
        raw = estimate_of(model.posterior(idata))  # as adjusted() does, without its bootstrap
        log_prior = [-(((raw.drawn["beta"][:, 1] - SLOPES["trt"]) / PRIOR_SD) ** 2) / 2]
        params = raw.layout.params(raw.drawn)
        adjusted = Sandwich.of(raw.panel, params, log_prior * is_informed).adjusted()
        for label, draws in (
            ("raw", raw.drawn),
            ("adjusted", raw.layout.values(adjusted, raw.panel)),
        ):
            for name, value in truth.items():
                low, high = np.quantile(draws[name], [0.05, 0.95], axis=0)
                row[f"{label} {name}"] = np.ravel((low <= value) & (value <= high)).tolist()
        rows.append(row)
    return rows


def _row(design, table):
    row = {"errors": design.errors, "q": design.qtl, "panels": len(table)}
    for label, (place, term) in product(("raw", "adjusted"), enumerate(SLOPES)):
        row[f"`{term}` {label}"] = study.percent(table[f"{label} beta"].str[place])
    return row


def main():
    settings = study.options(__doc__, panels=200, parts=("weak", "informative"))
    if "informative" in settings.parts:
        cells = [design for design in CELLS if design.qtl == 0.9 and design.errors != "ald"]
        tables = study.run_cells(posteriors, cells, settings, settings.panels, 0, True)
        study.publish(
            settings.out, "posterior-informative", list(map(_row, tables, tables.values()))
        )
    if "weak" in settings.parts:
        _weak_priors(settings)


def _weak_priors(settings):
    tables = study.run_cells(posteriors, CELLS, settings, settings.panels, 0)
    missed = [
        design for design, table in tables.items()
        if not all(0.86 <= table["adjusted beta"].str[k].mean() <= 0.94 for k in range(2))
    ]  # fmt: skip
    again = study.run_cells(posteriors, missed, settings, 2 * settings.panels, 1)
    rows = [_row(design, table) for design, table in tables.items()]
    rows += [
        _row(design, table) | {"errors": f"{design.errors}, rerun"}
        for design, table in again.items()
    ]
    study.publish(settings.out, "posterior-slopes", rows)
    rest = [
        {"q": design.qtl}
        | {
            f"`{name}`": study.percent(table[f"raw {name}"].map(np.mean))
            for name in [*TRUTH, "sigma"]
        }
        for design, table in tables.items()
        if design.errors == "ald"
    ]
    study.publish(settings.out, "posterior-ald", rest)


if __name__ == "__main__":
    main()
