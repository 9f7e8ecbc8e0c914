"""NUTS: mixing at the defaults, and the cost of a gradient."""

import sys
import time
import warnings
from unittest.mock import patch

import arviz as az
import nutpie

import lqmix_pm as lq

from . import reference, study


def _sample(case, **options):
    """Return the draws, their least bulk ESS and largest R-hat, and whether modes were flagged."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lq.LQMixWarning)
        idata = lq.LQMix(data=case["table"], **case["call"]).sample(
            seed=1, progressbar=False, **options
        )
    names = list(case["best_known"]["params"])
    table = az.summary(idata, var_names=names, kind="diagnostics", round_to="none")
    return (
        idata,
        table["ess_bulk"].min(),
        table["r_hat"].max(),
        any("modes" in str(w.message) for w in caught),
    )


def mixing(cases):
    rows = []
    for name in ("pain-tc-intercept", "pain-tv", "pain-tctv"):
        idata, ess, r_hat, flagged = _sample(cases[name])
        row = {"case": name, "largest R-hat": f"{r_hat:.3f}", "least bulk ESS": f"{ess:.0f}"}
        rows.append(
            row
            | {
                "divergences, %": f"{100 * float(idata.sample_stats['diverging'].mean()):.2f}",
                "warns of modes": "yes" if flagged else "no",
            }
        )
    return rows


def speed(cases):
    """Time one short chain in CPU seconds, with its warm-up and without compilation."""
    case, whole, rows = cases["pain-tctv"], nutpie.sample, []

    def timed(compiled, **settings):
        began, trace = time.process_time(), whole(compiled, **settings | {"save_warmup": True})
        steps = trace.sample_stats["n_steps"].sum() + trace.warmup_sample_stats["n_steps"].sum()
        rows[-1]["µs for a gradient"] = f"{1e6 * (time.process_time() - began) / int(steps):.0f}"
        return trace

    for errors in ("ald", "flexible"):
        rows.append({"errors": f"`{errors}`"})
        model = lq.LQMix(
            data=case["table"], **case["call"] | {"errors": errors, "effects": "discrete"}
        )
        with patch.object(nutpie, "sample", timed):
            model.sample(seed=1, chains=1, tune=100, draws=100, adjust=False, progressbar=False)
    return rows


if __name__ == "__main__":
    if found := reference.cases():
        for part in (mixing, speed):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                study.publish(study.TABLES, f"nuts-{part.__name__}", part(found))
