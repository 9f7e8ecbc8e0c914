"""How the chains of `sample()` mix on real panels, at the defaults."""

import time
from functools import partial
from itertools import product

import lqmix_pm as lq

from .real_panels import read
from .study import options, publish, run_cells

PANELS = {
    "pain": (lq.datasets.pain, "meas ~ time * trt", "id", "time"),
    "chicks": (partial(read, "chicks"), "y ~ x * t", "id", "t"),
    "milk": (partial(read, "milk"), "y ~ x + t", "id", "t"),
    "wages": (lq.datasets.wages, "lwage ~ educ + exper + union", "nr", "year"),
}
COMPONENTS, STATES = {"random_tc": "~1", "G": 2}, {"random_tv": "~1", "m": 2}
FLEXIBLE, ALD = {"qtl": (0.1, 0.9)}, {"qtl": 0.9, "errors": "ald"}
MODELS = {
    "normal effects": FLEXIBLE | {"random_tc": "~1", "effects": "normal"},
    "G = 2": FLEXIBLE | COMPONENTS,
    "m = 2": FLEXIBLE | STATES,
    "ALD, G = 2": ALD | COMPONENTS,
    "ALD, m = 2": ALD | STATES,
}
SLOW = [("milk", "G = 2"), ("wages", "G = 2")]  # a remainder beside components takes many nodes


def mixing(cell):
    name, kind = cell
    load, formula, group, occasion = PANELS[name]
    model = lq.LQMix(formula, load(), group=group, time=occasion, **MODELS[kind])
    began = time.process_time()
    idata = model.sample(seed=2, progressbar=False, cores=1)
    minutes, stats = (time.process_time() - began) / 60, idata.sample_stats
    table = model.posterior(idata).coef_table()
    return [
        {
            "panel": name,
            "model": kind,
            "largest R-hat": f"{table['r_hat'].max():.3f}",
            "least ESS": f"{table['ess'].min():.0f}",
            "divergences": int(stats["diverging"].sum()),
            "jumped, %": f"{100 * stats['jumped'].values.mean():.0f}" if "jumped" in stats else "",
            "CPU minutes": f"{minutes:.1f}",
        }
    ]


def main():
    settings = options(__doc__, panels=1)
    cells = [cell for cell in product(PANELS, MODELS) if cell not in SLOW]
    tables = run_cells(mixing, cells, settings)
    publish(settings.out, "mixing", [each.iloc[0] for each in tables.values()])


if __name__ == "__main__":
    main()
