"""The cost of a gradient in NUTS."""

import time
from unittest.mock import patch

import nutpie

import lqmix_pm as lq

from . import reference, study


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
        study.publish(study.TABLES, "nuts-speed", speed(found))
