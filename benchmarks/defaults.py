"""What the default estimator's calls cost, in CPU seconds on one thread, and at a million rows."""

import resource
import time
from functools import partial

import numpy as np

import lqmix_pm as lq
from simulations.panels import ThreeLevels
from simulations.tails import QUIET

from . import peers
from .speed import figure
from .study import options, publish, run_cells

WAGES = {
    "formula": "lwage ~ educ + exper + union",
    "group": "nr",
    "time": "year",
    "random_tc": "~1",
}
SETTINGS = QUIET | {"qtl": 0.9, "seed": 1, "se": False}
UNITS = {"normal effects": {"effects": "normal"}, "G = 3": {"G": 3}}
LARGE = {
    "normal effects": {"formula": "y ~ x + policy + (1 | id)"},
    "a remainder, G = 2": {"formula": "y ~ x + policy + (1 | id)", "G": 2},
    "a smooth": {"formula": "y ~ s(x) + policy + (1 | id)"},
    "a third level": {"formula": "y ~ x + policy + (1 | id) + (1 | school)"},
}
_FEW = 10  # replicates, whose time is scaled up to 200


def timed(call, *arguments, **keywords):
    start = time.process_time()
    result = call(*arguments, **keywords)
    return time.process_time() - start, result


def _warmed(fit, data):
    """Load the kernels first."""
    fit(data=data.head(800)).bootstrap(2, **QUIET)
    return timed(fit, data=data)


def wages(cell):
    seconds, fit = _warmed(
        partial(lq.lqmix, **WAGES, **UNITS[cell[0]], **SETTINGS), lq.datasets.wages()
    )
    replicates, fit = timed(fit.bootstrap, _FEW, **QUIET)
    waits = {
        "200 replicates": replicates * 200 / _FEW,
        "`check()`": timed(fit.check, **QUIET)[0],
        "`predict_interval` of all rows": timed(fit.predict_interval, progressbar=False)[0]
        * 200
        / (_FEW + 1),
    }
    line = {"model": cell[0], "fit, s": figure(seconds)}
    line |= {f"{name}, in fits": figure(wait / seconds) for name, wait in waits.items()}
    return [line | {"whole": seconds + waits["200 replicates"]}]


def r_wages(_):
    """Return the seconds that R's one start and 200 replicates would take, if it is installed."""
    call = partial(peers.r_lqmix, lq.datasets.wages(), WAGES | {"G": 3, "qtl": 0.9})
    if (alone := call(se=False)) is None:
        return []
    return [{"whole": alone[0] + (call(se=True, R=_FEW)[0] - alone[0]) * 200 / _FEW}]


def factor(cell):
    """Fit a factor of schools, on 12,000 rows."""
    data = ThreeLevels(cell[0], 2400 // cell[0], 5).simulate(np.random.default_rng(0))
    fit = partial(lq.lqmix, time="t", **SETTINGS)
    plain = _warmed(partial(fit, "y ~ x + (1 | id)"), data)[0]
    seconds, found = timed(fit, "y ~ x + C(school) + (1 | id)", data)
    line = {
        "levels": cell[0],
        "fit, s": figure(seconds),
        "over the fit without it": figure(seconds / plain),
    }
    return [line | {"`check()`, in fits": figure(timed(found.check, **QUIET)[0] / seconds)}]


def large(cell):
    name, rows = cell
    data = ThreeLevels(rows // 200, 20, 10).simulate(np.random.default_rng(0))
    seconds, fit = _warmed(partial(lq.lqmix, time="t", **LARGE[name], **SETTINGS), data)
    replicates = timed(fit.bootstrap, 4, **QUIET)[0] * 50
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    line = {"model": name, "rows": f"{rows:,}", "fit, s": figure(seconds)}
    return [line | {"200 replicates, s": figure(replicates), "peak GB": f"{peak:.1f}"}]


def main():
    settings = options(__doc__, panels=1, parts=("wages", "factor", "large"))

    def lines(work, cells):  # each in a process of its own, for the peak of memory
        tables = [run_cells(work, [cell], settings)[cell] for cell in cells]
        return [line for table in tables for line in table.to_dict("records")]

    if "wages" in settings.parts:
        ours, theirs = lines(wages, [(name,) for name in UNITS]), lines(r_wages, [()])
        for line in ours:
            whole = line.pop("whole")
            line["R's lqmix, over fit and replicates"] = (
                figure(theirs[0]["whole"] / whole) if theirs else ""
            )
        publish(settings.out, "default-waits", ours)
    if "factor" in settings.parts:
        publish(settings.out, "default-factor", lines(factor, [(20,), (100,), (200,)]))
    if "large" in settings.parts:
        cells = [(name, rows) for name in LARGE for rows in (200_000, 1_000_000)]
        publish(settings.out, "default-large", lines(large, cells))


if __name__ == "__main__":
    main()
