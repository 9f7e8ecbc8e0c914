"""Panels with limits, rounding or drop-out, written without the package's own simulator."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from .tails import TailDesign, simulate

KEYS = {"group": "id", "time": "t"}


class Recorded(NamedTuple):
    """A design of the tails' study. `share` of it is censored: below if negative."""

    classes: str  # also "plain", for no classes
    errors: str
    pattern: str
    share: float = 0.0
    step: float = 0.0
    twist: str = ""

    def __str__(self):
        side = f"{abs(self.share):.0%} {'below' if self.share < 0 else 'above'}".replace("%", " %")
        parts = [side] * bool(self.share) + [f"step {self.step:g}"] * bool(self.step)
        return ", ".join([*self[:3], *parts, *filter(None, [self.twist])])

    @property
    def base(self):
        apart = "" if self.classes == "normal" else "close"
        return TailDesign(self.classes, apart, self.errors, self.pattern, self.twist)

    @property
    def model(self):
        if self.classes == "normal":
            return KEYS | {"random_tc": "~1", "effects": "normal"}
        return {"group": "id"} if self.classes == "plain" else self.base.model

    def simulate(self, rng, units=500):
        """Return a panel, with the response before recording as `true`; and how it was recorded."""
        data, options = simulate(self.base, rng, units), {}
        y = data["true"] = data["y"]
        if self.step:
            y, options["rounded"] = (y / self.step).round() * self.step, self.step
        if self.share:
            limit = float(y.quantile(-self.share % 1, "nearest"))
            options["censored"] = (limit, None) if self.share < 0 else (None, limit)
            y = y.clip(*options["censored"])
        return data.assign(y=y), options


class Leaving(NamedTuple):
    """Units leave by their "component", "state", normal "effect" or last "response"."""

    by: str
    errors: str

    def __str__(self):
        return f"by {self.by}, {self.errors}"

    @property
    def term(self):
        return "x" if self.by == "state" else "t"

    @property
    def model(self):
        random = {
            "state": {"random_tv": "~1 + x", "m": 2},
            "effect": {"random_tc": "~1 + t", "effects": "normal"},
        }
        own = random.get(self.by, {"random_tc": "~1 + t", "G": 2})
        return {"formula": "y ~ x + t", "errors": self.errors} | KEYS | own

    @property
    def truth(self):
        """The average slope of all who enter. The states' chain starts at its even balance."""
        return 1.0 if self.by == "state" else -0.28

    def simulate(self, rng, units=500, occasions=6):
        """Return the panel as if nobody left, with `seen` on the rows before a unit did."""
        unit, t = np.indices((units, occasions))
        x, errors = rng.uniform(-1.5, 1.5, t.shape), rng.normal(size=t.shape)
        if self.by == "state":
            flips = rng.random(t.shape) < np.where(t == 0, 0.5, 0.15)
            sick = flips.cumsum(axis=1) % 2
            y = -2.5 * sick + (0.5 + sick) * x + errors
        elif self.by == "effect":
            sick = 0.5 + rng.normal(size=(units, 1)) / 2
            y = rng.normal(size=(units, 1)) + x + (0.12 - 0.8 * sick) * t + errors
        else:
            sick = rng.random((units, 1)) < 0.4
            y = -1.0 * sick + x + (0.04 - 0.8 * sick) * t + errors
        odds = -2.6 - 0.6 * y if self.by == "response" else -3.0 + 2.3 * sick
        leaves = rng.random(t.shape) < expit(odds)
        columns = {"id": unit, "t": t, "x": x, "y": y, "seen": leaves.cumsum(axis=1) - leaves == 0}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


RECORDED = [
    Recorded("TC", "normal", "spread", -0.1),
    Recorded("TC", "normal", "spread", 0.4),
    Recorded("TV", "normal", "spread", -0.4),
    Recorded("normal", "normal", "spread", -0.25),
    Recorded("TC", "skewed", "spread", -0.1),
    Recorded("TC", "skewed", "spread", 0.25),
    Recorded("plain", "skewed", "spread", -0.25),
    Recorded("TC", "normal", "spread", step=1),
    Recorded("TC", "skewed", "tail", step=1),
    Recorded("normal", "t3", "spread", 0.1, step=1),
    Recorded("TC", "normal", "spread", -0.25, twist="AR 0.5"),
]
LEAVING = [
    Leaving(by, errors)
    for by in ("component", "state", "response")
    for errors in ("flexible", "ald")
]
