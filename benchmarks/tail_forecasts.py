"""The two error laws on real panels: held-out forecasts, and how far effects move with G."""

import numpy as np

import lqmix_pm as lq
from simulations.tails import LEVELS, QUIET

from .study import options, publish, run_cells

SETTINGS = QUIET | {"random_tc": "~1", "qtl": LEVELS, "se": False, "seed": 1}
COUNTS = (3, 5, 8)
# The formula, the unit and time columns, and the effect to follow.
PANELS = {
    "cd4": ("lcount ~ time + age + packs + partners + drugs + cesd", "sbj.id", "time.id", "time"),
    "wages": ("lwage ~ educ + exper + union + married", "nr", "year", "union"),
}


def compared(cell):
    name, law = cell
    (formula, group, time, term), data = PANELS[name], getattr(lq.datasets, name)()
    model = SETTINGS | {"group": group, "time": time, "errors": law}
    visits = data.groupby(group)[time]
    is_last = (data[time] == visits.transform("max")) & (visits.transform("size") > 1)
    response = formula.split()[0]
    fits = lq.lqmix(formula, data[~is_last], G=4, **model)
    forecasts = fits.predict(data[is_last].drop(columns=response))
    effects = [
        lq.lqmix(formula, data, G=G, **model).params["beta"].sel(fixed_term=term) for G in COUNTS
    ]
    rows = []
    for q in LEVELS:
        miss = (data.loc[is_last, response] - forecasts[q]).to_numpy()
        loss = (miss * (q - (miss < 0))).tolist()
        by_count = [effect.sel(qtl=q).item() for effect in effects]
        rows.append({"q": q, "loss": loss, "below": np.mean(miss < 0), "effects": by_count})
    return rows


def main():
    settings = options(__doc__, panels=1)
    cells = run_cells(compared, [(n, law) for n in PANELS for law in ("ald", "flexible")], settings)
    forecasts, stability = [], []
    for name, (*_, term) in PANELS.items():
        for ald, flexible in zip(
            *(cells[name, law].itertuples() for law in ("ald", "flexible")), strict=True
        ):
            change, count = np.subtract(flexible.loss, ald.loss), len(ald.loss)
            noise = 100 * np.sqrt(ald.q * (1 - ald.q) / count)
            forecasts.append(
                {
                    "panel": name,
                    "q": ald.q,
                    "check loss, ALD": f"{np.mean(ald.loss):.4f}",
                    "flexible": f"{np.mean(flexible.loss):.4f}",
                    "difference": f"{change.mean():+.4f} ± {change.std() / np.sqrt(count):.4f}",
                    "% below, ALD": f"{100 * ald.below:.1f} ± {noise:.1f}",
                    "% below, flexible": f"{100 * flexible.below:.1f} ± {noise:.1f}",
                }
            )
            row = {"effect": f"{name}, `{term}`", "q": ald.q}
            for title, each in (("ALD", ald.effects), ("flexible", flexible.effects)):
                row[f"{title}, G = 3, 5, 8"] = ", ".join(f"{value:.3f}" for value in each)
                row[f"range, {title}"] = f"{np.ptp(each):.3f}"
            stability.append(row)
    publish(settings.out, "tails-forecasts", forecasts)
    publish(settings.out, "tails-stability", stability)


if __name__ == "__main__":
    main()
