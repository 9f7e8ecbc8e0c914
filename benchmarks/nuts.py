"""NUTS: mixing at the defaults, and speed against `pytensor.scan`."""

import sys
import warnings
from unittest.mock import patch

import arviz as az
import numpy as np

import lqmix_pm as lq
from lqmix_pm.bayes import graph, logp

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
    """The same model and sampler, with only the forward algorithm swapped."""
    rows = []
    for name in ("pain-tv", "pain-tctv", "cd4-tv-q25", "cd4-tctv"):
        rates = []
        for forward in (logp.kernel_loglik, graph.graph_loglik):
            with patch.object(logp, "kernel_loglik", forward):
                idata, ess, *_ = _sample(cases[name], chains=1, discard_tuned_samples=False)
            steps = idata.sample_stats["n_steps"].sum() + idata.warmup_sample_stats["n_steps"].sum()
            rates.append(np.array([ess, int(steps)]) / idata.posterior.attrs["sampling_time"])
        kernel, scan = rates
        row = {"case": name, "kernel, ESS/s": f"{kernel[0]:.0f}", "scan, ESS/s": f"{scan[0]:.0f}"}
        row["ratio"], row["ratio of gradients/s"] = (f"{ratio:.1f}" for ratio in kernel / scan)
        rows.append(row)
    return rows


if __name__ == "__main__":
    if found := reference.cases():
        for part in (mixing, speed):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                study.publish(study.TABLES, f"nuts-{part.__name__}", part(found))
