"""Units in a few clusters, and a placebo that is given to whole clusters."""

import numpy as np
import pandas as pd


def clustered_panel(clusters, rng, unequal=False, units=10, occasions=3):
    """Return a panel in which the clusters make up a fifth of the variance of `y` given `x`.

    `unequal` clusters have lognormal sizes, with `units` as the median.
    """
    sizes = np.ceil(units * rng.lognormal(0, 0.7 * unequal, clusters)).astype(int)
    site = np.repeat(np.arange(clusters), sizes)
    unit, t = np.divmod(np.arange(len(site) * occasions), occasions)
    x, error = rng.normal(size=(2, len(t)))
    effect = np.sqrt(0.5) * rng.normal(size=clusters)[site] + rng.normal(size=len(site))
    columns = {"id": unit, "t": t, "site": site[unit], "x": x}
    return pd.DataFrame(columns | {"y": x + effect[unit] + error})


def with_placebo(data, treated, rng):
    """Give `placebo`, which changes nothing, to so many of the sites at random."""
    chosen = rng.choice(data["site"].unique(), treated, replace=False)
    return data.assign(placebo=data["site"].isin(chosen).astype(int))
