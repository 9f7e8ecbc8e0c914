"""Fits of every kind, as a release saved them, beside the numbers that it read from them.

`python -m tests.results.archive FOLDER` writes those of the installed version. Run it once for each
new format version, and never on a folder that exists.
"""

import json
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import lqmix_pm as lq
from lqmix_pm.stack import groups_of, inference_data
from tests.panels import KEYS, KINDS, panel

SETTINGS = {"seed": 1, "n_starts": 6, "R": 4, "progressbar": False}
ALD, DISCRETE = {"errors": "ald"}, {"errors": "flexible", "effects": "discrete"}
TRANSFORMS = (
    "log(y + 20) ~ bs(x, df=4) + center(v):arm + C(k, contr.sum) + poly(t, 2) + unit_mean(z)"
    " + I(yrs.exp^2) + scale(`cost $`) + I(center(x) * center(z))"
)


def table():
    data = panel(units=30)
    return data.assign(
        v=data["y"] / 2 + np.sin(data.index),
        w=1 + data["id"] % 3,
        site=data["id"] // 3,
        arm=np.array(["é", "b"])[data["trt"]],
        k=data["id"] % 3,
        floor=-2,
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(14 * data["t"], "D"),
        wave=data["t"].map("wave{}".format),
        **{"yrs.exp": np.cos(data.index), "cost $": np.sin(3.0 * data.index)},
    )


def as_draws(fit):
    """Return a fit's replicates as two chains, which stand for a posterior's draws."""
    groups, half = groups_of(fit.idata), fit.n_replicates // 2
    draws = groups["posterior"].assign(groups.get("posterior_nuisance", {}))
    draws = draws.isel(chain=0, drop=True)
    halves = [
        draws.isel(draw=slice(k, 2 * half, 2)).assign_coords(draw=range(half)) for k in (0, 1)
    ]
    return inference_data({"posterior": xr.concat(halves, "chain", data_vars="all")}, {})


def results():
    """Yield a name, a result, and whether to save its rows."""
    data, both = table(), KEYS | KINDS["TCTV"] | SETTINGS | ALD
    yield "plain", lq.lqr("y ~ x", data, **SETTINGS), True
    yield (
        "components",
        lq.lqmix("y ~ x", data, group="id", **KINDS["TC"], **ALD, se=False, seed=1),
        True,
    )
    dated = {"time": "day", "occasions": "grid", "period": "2 weeks", "chain_start": "entry"}
    yield (
        "states",
        lq.lqmix("y ~ x", data, group="id", **dated, **KINDS["TV"], **ALD, **SETTINGS),
        True,
    )
    yield "transforms", lq.lqmix(TRANSFORMS, data, **both), True
    yield "no-rows", lq.lqmix(TRANSFORMS, data, **both | {"time": "wave"}), False
    survey = {"weights": "w", "cluster": "site", "membership": "~arm", "transition": "~x"}
    yield "responses", lq.lqmix(["y ~ x", "v ~ trt"], data, qtl=[0.3, 0.6], **both, **survey), True
    yield "map", lq.lqmix("y ~ x", data, **KEYS, **KINDS["TC"], **ALD, priors={}, **SETTINGS), True
    yield "quantiles", lq.lqmix("y ~ x", data, qtl=[0.25, 0.75], **both), True
    serial = KEYS | KINDS["TC"] | SETTINGS | DISCRETE | {"serial": True, "qtl": [0.25, 0.75]}
    yield "flexible", lq.lqmix("y ~ x + arm", data, **serial), True
    yield (
        "flexible-responses",
        lq.lqmix(["y ~ x", "v ~ trt"], data, kernels=3, **both | DISCRETE),
        False,
    )
    yield "group-columns", lq.lqmix("y ~ x", data, **both | {"group": ["site", "k"]}), True
    yield "search", lq.search_lqmix("y ~ x", data, **both | {"G": [1, 2, 99]}), True
    normal = KEYS | SETTINGS | {"random_tc": "~1 + x", "effects": "normal"}
    yield "normal-effects", lq.lqmix("y ~ x + arm", data, **normal), True
    scores = data.assign(y=data["y"].round().clip(-2, 4))[data["t"] <= 2 + data["id"] % 5]
    limited = {"censored": ("floor", 4), "rounded": 1, "dropout": "~arm"}
    tc = KEYS | KINDS["TC"]
    yield "incomplete", lq.lqmix("y ~ x", scores, **tc, **DISCRETE, **limited, **SETTINGS), True
    yield "dropout", lq.lqmix("y ~ x", scores, **both, dropout="~1"), False
    for name, law in (("", ALD), ("-flexible", DISCRETE | {"qtl": [0.25, 0.75]})):
        each = lq.LQMix("y ~ x", data, **tc, **law)
        fit = each.fit(**SETTINGS | {"R": 8})
        yield f"posterior{name}", each.posterior(as_draws(fit[0.25] if name else fit)), True
    yield from default_results(data)
    yield from study_results(data)


def default_results(data):
    """Yield what only the default estimator gives."""
    few = SETTINGS | {"n_starts": 2, "kernels": 1}
    tc, rng = KEYS | KINDS["TC"] | few, np.random.default_rng(0)
    walks = data.assign(y=data["y"] + 3 * data["z"].groupby(data["id"]).cumsum())
    yield "capped-mixture", lq.lqmix("y ~ x", walks, **tc, serial=True, qtl=[0.25, 0.75]), True
    apart = data.assign(y=8 * (data["id"] % 2) + data["x"] + rng.normal(size=len(data)))
    yield "dropped-remainder", lq.lqmix("y ~ x", apart, **tc), True
    yield "serial-states", lq.lqmix("y ~ x", data, **KEYS, **KINDS["TV"], **few, serial=True), True
    yield "found-rounded", lq.lqmix("y ~ x", apart.assign(y=apart["y"].round()), **tc), True
    kinds = {"G": [1, 2], "effects": ["mixture", "discrete"]}
    yield "search-kinds", lq.search_lqmix("y ~ x", apart, **tc | kinds), True


def study_results(data):
    """Yield effects within units, lags, a third level, smooths, rates and a hazard."""
    normal = KEYS | SETTINGS | {"random_tc": "~1", "effects": "normal", "kernels": 1}
    yield "within-lag", lq.lqmix("y ~ lag(x) + z", data, **normal, within=True), True
    yield "lagged-response", lq.lqmix("y ~ lag(y) + x", data, **normal), True
    sites = {"cluster": "site", "random_cluster": "~1 + x"}
    yield "third-level", lq.lqmix("y ~ x", data, **normal, **sites), True
    yield "smooth", lq.lqmix("y ~ s(x, by=arm)", data, **normal), False
    states = KEYS | KINDS["TV"] | SETTINGS | {"kernels": 1, "occasions": "continuous"}
    yield "rates", lq.lqmix("y ~ x", data, **states, transition="~trt"), True
    last = data.groupby("id")["t"].transform("max")
    fates = data.assign(end=last + 0.5, fate=np.array(["alive", "dead", "moved"])[data["k"]])
    leaving = {"followed_until": "end", "dropped": "fate", "ended": ["alive"]}
    yield "hazard", lq.lqmix("y ~ x", fates, **normal, **leaving), True


def numbers(result):
    """Return what a user can read from a result, as lists."""
    if isinstance(result, lq.Search):
        cells = result.table[["G", "m", "npar", "bic", "icl"]].astype(float).fillna(0)
        return {"table": cells.to_numpy().ravel().tolist(), **numbers(result.best)}
    if isinstance(result, Mapping):
        return {f"{q} {k}": v for q, fit in result.items() for k, v in numbers(fit).items()}
    coefficients = result.coef_table().filter(["estimate", "se"])
    found = {name: row.tolist() for name, row in coefficients.iterrows()}
    if isinstance(result, lq.Fit):
        found |= {
            "criteria": [result.loglik, result.npar, result.bic, result.n_obs, result.n_replicates],
            "search": [result.seed, len(result.trace), *result.starts["loglik"].head(3)],
        }
        if not result.forecast_params.equals(result.params):
            found["rho of forecasts"] = np.ravel(result.forecast_params["rho"]).tolist()
    predictions = np.ravel(result.predict(table().head(7)))
    return found | {"predictions": predictions[~np.isnan(predictions)].tolist()}  # a lag has none


if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    folder.mkdir()
    for name, result, rows in results():
        result.save(folder / f"{name}.nc", rows=rows)
        expected[name] = numbers(lq.load(folder / f"{name}.nc"))
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in expected.items())
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
