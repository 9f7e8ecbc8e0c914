"""Our time beside the peers', with the log-likelihood that each reaches. One core each."""

import argparse
import os
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import lqmix_pm as lq
from simulations import tails
from simulations.mixtures import large_panel

from . import peers, reference, study
from .peers import fastest

ONE_CORE = {"n_jobs": 1, "progressbar": False, "seed": 1}
# R needs many minutes for 200 replicates of cd4, so it runs this many and the time is scaled up.
FEW_REPLICATES = 10


def figure(value):
    """Write three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,g}"


def compared(work, seconds, loglik, peer):
    row = {"work": work, "ours, s": figure(seconds), "peer, s": "absent", "ratio": ""}
    if peer is not None:
        row |= {"peer, s": figure(peer[0]), "ratio": figure(peer[0] / seconds)}
    if loglik is not None:
        row["our log-likelihood"] = f"{loglik:.2f}"
        row["peer's"] = "" if peer is None else f"{peer[1]:.2f}"
    return row


def one_start(cases):
    """From the same starting values to the same tolerance."""
    rows, ratios = [], []
    for name, case in cases.items():
        model = lq.LQMix(data=case["table"], **case["call"])
        start = model.fit(n_starts=1, max_iter=0, se=False).params
        options = {
            "init": {k: v.values for k, v in start.items()},
            "n_starts": 1,
            "tol": 1e-5,
            "se": False,
        }
        seconds, fit = fastest(lambda: model.fit(**options, **ONE_CORE), 20)
        # The least time finds the machine's fast spells, so ours runs about as long as R's five.
        whole, _ = fastest(
            lambda: lq.lqmix(data=case["table"], **case["call"], **options, **ONE_CORE), 100
        )
        peer = peers.r_lqmix(
            case["table"], case["call"], start, 5 if "pain" in name else 1, se=False, eps=1e-5
        )
        rows.append(compared(name, seconds, fit.loglik, peer))
        if peer is not None:
            ratios.append([peer[0] / seconds, peer[0] / whole])
            rows[-1]["ratio with our table reading"] = figure(ratios[-1][1])
    if ratios:
        mean, whole = np.exp(np.log(ratios).mean(axis=0))
        rows.append(
            {
                "work": "geometric mean",
                "ratio": figure(mean),
                "ratio with our table reading": figure(whole),
            }
        )
    return rows


def replicates(cases):
    """200 replicates, each from the fit alone."""
    rows = []
    for name, case in cases.items():
        if "wages" in name:
            continue
        model, count = (
            lq.LQMix(data=case["table"], **case["call"]),
            200 if "pain" in name else FEW_REPLICATES,
        )
        fit = model.fit(init=case["best_known"]["params"], n_starts=1, se=False, **ONE_CORE)
        seconds, _ = fastest(
            lambda: fit.bootstrap(200, replicate_starts=1, n_jobs=1, progressbar=False), 3
        )
        without, with_se = (
            peers.r_lqmix(case["table"], case["call"], fit.params, se=se, R=count, seed=1)
            for se in (False, True)
        )
        peer = without and ((with_se[0] - without[0]) * 200 / count, None)
        rows.append(compared(name, seconds, None, peer))
    return rows


def defaults(cases):
    """Our whole default call against R's."""
    rows = []
    for name, case in cases.items():
        se = name == "pain-tctv"
        if se or ("pain" not in name and case["call"]["m"] > 1):
            seconds, fit = fastest(
                lambda: lq.lqmix(data=case["table"], **case["call"], se=se, **ONE_CORE)
            )
            peer = peers.r_lqmix(case["table"], case["call"], se=se, seed=1)
            rows.append(
                compared(
                    f"{name}: our search, R's one start" + ", both with 200 replicates" * se,
                    seconds,
                    fit.loglik,
                    peer,
                )
            )
    if case := cases.get("pain-tctv"):
        call = {name: value for name, value in case["call"].items() if name not in "Gm"}
        seconds, search = fastest(
            lambda: lq.search_lqmix(data=case["table"], **call, G=[1, 2], m=[1, 2], **ONE_CORE)
        )
        peer = peers.r_lqmix(
            case["table"], call, function="search_lqmix", Gv=[1, 2], mv=[1, 2], nran=2, seed=11
        )
        rows.append(
            compared(
                "pain: the paper's search over G and m up to 2, with 200 replicates",
                seconds,
                search.best.loglik,
                peer,
            )
        )
    return rows


def plain(_):
    """100,000 rows and 10 terms, from the table to the estimate."""
    formula, data, _ = large_panel(10_000, np.random.default_rng(0))
    seconds, fit = fastest(lambda: lq.lqr(formula, data, se=False, **ONE_CORE), 5)
    found = {
        f"quantreg `{method}`": peers.r_quantreg(formula, data, method, 5)
        for method in ("fn", "pfn")
    }
    found["statsmodels"] = peers.statsmodels(formula, data)
    return [compared(name, seconds, fit.loglik, peer) for name, peer in found.items()]


_GROWTH = """
import numpy as np, lqmix_pm as lq
from benchmarks import peers
from simulations import mixtures
def fit(formula, data, model):
    quick = dict(n_starts=1, se=False, n_jobs=1, progressbar=False)
    return lq.lqmix(formula, data, **model, errors={law!r}, effects="discrete", **quick)
fit(*mixtures.large_panel(5_000, np.random.default_rng(0)))
panel = mixtures.large_panel({units}, np.random.default_rng(0))
if {long}:
    table = panel[1]
    series = table.index // 5_000
    table["id"] = table["id"].mask(series < 3, -1 - series)
    table["t"] = table["t"].mask(series < 3, table.index % 5_000)
print(peers.fastest(lambda: fit(*panel).loglik, 1 + ({law!r} == "ald"))[0])
# Not getrusage, whose peak is inherited from the parent process.
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e9)
"""


def growth(_):
    """TCTV with G = m = 3 and 10 terms, one start. Memory is the whole process's peak on Linux."""
    rows, first = [], {}
    for label, units, long, law in (
        ("10,000 units of 10 occasions", 10_000, False, "ald"),
        ("100,000 units of 10 occasions", 100_000, False, "ald"),
        ("3 units of 5,000 occasions among 98,500 of 10", 100_000, True, "ald"),
        ("10,000 units of 10 occasions", 10_000, False, "flexible"),
        ("100,000 units of 10 occasions", 100_000, False, "flexible"),
    ):
        seconds, memory = map(
            float, peers.run_python(_GROWTH.format(units=units, long=long, law=law)).split()
        )
        rows.append(
            {
                "panel": label,
                "errors": law,
                "seconds": figure(seconds),
                "ratio": figure(seconds / first.setdefault(law, seconds)),
                "peak GB": f"{memory:.2f}",
            }
        )
    return rows


def flexible(_):
    """Default fits under flexible errors against the ALD's, at one quantile and at nine."""
    both = {"group": "nr", "time": "year", "random_tc": "~1", "G": 3}
    work = {
        "wages, TC with G = 3": (
            "lwage ~ educ + exper + union + married",
            lq.datasets.wages(),
            both,
        )
    }
    for design in (tails.DESIGNS[place] for place in (2, 7, 11, 13)):
        data = tails.simulate(design, np.random.default_rng(0))
        work[str(design)] = (tails.FORMULA, data, design.model)
    lq.lqmix(tails.FORMULA, data, **design.model, errors="flexible", R=2, **ONE_CORE)
    rows = []
    for name, (formula, data, model) in work.items():
        rows.append({"panel": name})
        for title, qtl in (("q = 0.9", 0.9), ("nine quantiles", np.arange(1, 10) / 10)):
            ald, ours = (
                fastest(lambda: lq.lqmix(formula, data, **model, qtl=qtl, errors=law, **ONE_CORE))[
                    0
                ]
                for law in ("ald", "flexible")
            )
            rows[-1] |= {
                f"{title}, s": figure(ours),
                f"{title}, over the ALD's": f"{ours / ald:.2f}",
            }
    return rows


def threads(cases):
    formula, data, options = large_panel(100_000, np.random.default_rng(0))
    work = {
        "one start on 1,000,000 observations": (
            lq.LQMix(formula, data, **options, errors="ald"),
            {"n_starts": 1, "se": False},
        )
    }
    for name in {"pain-tctv", "wages-tctv"} & set(cases):
        work[f"{name}, default fit"] = (
            lq.LQMix(data=cases[name]["table"], **cases[name]["call"]),
            {},
        )
    rows = []
    for name, (model, settings) in sorted(work.items()):
        one, two = (
            fastest(lambda: model.fit(**ONE_CORE | settings | {"n_jobs": n}), 2)[0] for n in (1, 2)
        )
        rows.append(
            {
                "work": name,
                "1 thread, s": figure(one),
                "2 threads, s": figure(two),
                "ratio": f"{one / two:.2f}",
            }
        )
    return rows


PARTS = {
    part.__name__: part
    for part in (one_start, replicates, defaults, plain, flexible, growth, threads)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    chosen = parser.parse_args().parts or PARTS
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    warnings.simplefilter("ignore")
    formula, data, options = large_panel(5_000, np.random.default_rng(0))
    lq.lqmix(formula, data, **options, errors="ald", n_starts=1, R=2, progressbar=False)  # compiles
    with threadpool_limits(1):
        for name in chosen:
            study.publish(
                study.TABLES, f"speed-{name.replace('_', '-')}", PARTS[name](reference.cases())
            )


if __name__ == "__main__":
    main()
