"""States in continuous time against visits and msm, and a hazard of leaving against JM."""

import time

import lqmix_pm as lq
from simulations.real_time import RATES, Leaving, Switching
from simulations.seeds import generators
from simulations.tails import LEVELS, QUIET

from . import peers
from .real_panels import read
from .referee import judged, worst_of
from .study import covered, options, percent, publish, run_cells
from .tails import REPLICATES, with_error

STATES = {"group": "id", "time": "t", "random_tv": "~1", "m": 2, "se": False} | QUIET
NORMAL_LAW = {"kernels": 1, "sigma": "~1", "serial": False}
MOVES = ([0, 1], [1, 0])


def rates(design, panels):
    rows = []
    for rng in generators(design, panels):
        data, fits, row = design.simulate(rng), {}, {}
        for rule in ("continuous", "visits"):
            start = time.process_time()
            fits[rule] = lq.lqmix(
                "y ~ x", data, **STATES, occasions=rule, transition="~trt", seed=1
            )
            row[rule] = time.process_time() - start
            row[f"trt, {rule}"] = float(fits[rule].params["transition"].values[MOVES][:, 1].mean())
        fit = fits["continuous"].bootstrap(REPLICATES, **QUIET)
        lower, upper = fit.conf_int()["rate"].values[MOVES].T
        errors = fit.params["rate"].values[MOVES] / RATES - 1
        covers = (lower <= RATES) & (upper >= RATES)
        rows += [row | {"error": x, "covers": bool(y)} for x, y in zip(errors, covers, strict=True)]
    return rows


def rate_line(design, table):
    each = table.iloc[::2]
    return {
        "the treated are seen": "as often"
        if design.often == 1
        else f"{design.often:g} times as often",
        "relative bias of the rates": ", ".join(with_error(table["error"][k::2]) for k in (0, 1)),
        "coverage, %": covered(table, 2),
        "trt on the log rates": with_error(each["trt, continuous"]),
        'on the log odds under "visits"': with_error(each["trt, visits"]),
        'time over "visits"': f"{each['continuous'].sum() / each['visits'].sum():.1f}",
    }


def leaving(design, panels):
    rows = []
    for rng in generators(design, panels):
        call = design.model | QUIET | {"followed_until": "end", "dropped": "left", "seed": rng}
        fits = lq.lqmix("y ~ t", design.simulate(rng), **call, qtl=LEVELS, R=REPLICATES)
        ignoring = fits.dropout_effects().loc["t", "ignoring"].values - design.slope
        more = {"ignoring": ignoring, "rejects": fits[0.5].dropout_test().p < 0.05}
        rows += judged(fits, "t", design.slope).assign(**more).to_dict("records")
    return rows


def peer_lines():
    design, lines = Switching(1.0), []
    data = design.simulate(next(generators(design, 1)))
    fit = lq.lqmix("y ~ 1", data, **STATES, **NORMAL_LAW, occasions="continuous", seed=1)
    if theirs := peers.r_msm(data):
        ours = [*fit.params["rate"].values[MOVES], fit.loglik]
        names = ("rate out of state 1", "rate out of state 2", "log-likelihood")
        lines += [("msm", *each) for each in zip(names, ours, theirs, strict=True)]
    data = read("bilirubin")
    model = {"group": "id", "time": "t", "random_tc": "~1 + t", "effects": "normal", "se": False}
    leaves = {"followed_until": "end", "dropped": "fate", "ended": ["alive"], "seed": 1} | QUIET
    if theirs := peers.r_joint(data.assign(left=data["fate"] != "alive")):
        for name, law in (("one normal law", NORMAL_LAW), ("the default law", {})):
            fits = [lq.lqmix("y ~ t", data, **model, **law, **each) for each in (QUIET, leaves)]
            ours = [each.params["beta_mean"].sel(fixed_term="t").item() for each in fits]
            names = (
                f"mean slope, {name}, {how}" for how in ("ignoring leaving", "with the hazard")
            )
            lines += [("JM", *each) for each in zip(names, ours, theirs, strict=True)]
    return [
        {"peer": peer, "what": what, "ours": f"{ours:.3f}", "the peer's": f"{theirs:.3f}"}
        for peer, what, ours, theirs in lines
    ]


def main():
    settings = options(__doc__, panels=60, parts=("rates", "leaving", "peers"))
    if "rates" in settings.parts:
        results = run_cells(rates, [Switching(1.0), Switching(3.0)], settings, settings.panels)
        publish(settings.out, "rates", [rate_line(*each) for each in results.items()])
    if "leaving" in settings.parts:
        designs = [Leaving(by) for by in ("class", "slope", "last response")]
        lines = [
            {"leaving follows the": design.by, "worst bias of the slope": worst_of(table, "ours")}
            | {"ignoring it": worst_of(table, "ignoring"), "coverage, %": covered(table)}
            | {"the test rejects, %": percent(table["rejects"][:: len(LEVELS)])}
            for design, table in run_cells(leaving, designs, settings, settings.panels).items()
        ]
        publish(settings.out, "hazard", lines)
    if "peers" in settings.parts:
        publish(settings.out, "real-time-peers", peer_lines())


if __name__ == "__main__":
    main()
