"""A smooth trend: a natural spline in experience, with a test and a predicted curve."""

import pandas as pd

import lqmix_pm as lq

trend = "cr(exper, df=4, constraints='center')"
fit = lq.lqmix(
    f"lwage ~ educ + {trend}",
    lq.datasets.wages(),
    group="nr",
    time="year",
    random_tc="~1",
    effects="normal",
    R=50,  # few, for speed
    seed=1,
)
print(fit.wald(trend))

# With no column "nr", each row is a new man.
grid = pd.DataFrame({"educ": 12, "exper": range(1, 13)})
curve = grid.join(fit.predict_interval(grid))
print(curve)
