"""Draw effects.png: what three estimators call the 0.9 quantile of one simulated panel."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import lqmix_pm as lq

rng, unit = np.random.default_rng(0), np.arange(600).repeat(4)
x = rng.uniform(0, 2, len(unit))
level = 2 * rng.normal(size=600)[unit]
data = pd.DataFrame(
    {"id": unit, "x": x, "y": level + x + (0.2 + 0.5 * x) * rng.normal(size=len(x))}
)
keys = {"group": "id", "qtl": 0.9, "se": False, "seed": 1, "progressbar": False}
fits = {
    "Plain regression:\nthe top tenth of everybody": lq.lqr("y ~ x", data, **keys),
    "A dummy for each unit:\nfrom its four points alone": lq.lqr("y ~ x + C(id)", data, **keys),
    "lqmix:\neach unit's own top tenth": lq.lqmix("y ~ x + (1 | id)", data, **keys),
}

levels = pd.Series(level).groupby(unit).first()
chosen = [(levels - each).abs().idxmin() for each in (-3.5, 0, 3.5)]
figure = Figure((9, 3.6), layout="constrained")
for ax, (title, fit) in zip(figure.subplots(1, 3, sharey=True), fits.items(), strict=True):
    ax.plot(data["x"], data["y"], ".", color="0.88", markersize=2)
    for own, colour in zip(chosen, ["#0072B2", "#E69F00", "#009E73"], strict=True):
        ax.plot(*data.query("id == @own")[["x", "y"]].T.to_numpy(), "o", color=colour)
        line = fit.predict({"id": [own] * 2, "x": [0, 2]}, kind="average")
        ax.plot([0, 2], line, color="black" if title.startswith("Plain") else colour)
    slope = fit.average().loc["x", "estimate"]
    ax.set(xlabel=f"x (slope {slope:.2f})", ylim=(-6, 10))
    ax.set_title(title, size=10)
    ax.spines[["top", "right"]].set_visible(False)
figure.axes[0].set_ylabel("y")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
