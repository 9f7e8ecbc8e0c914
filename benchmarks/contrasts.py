"""How often contrast() warns: where a treatment widens the units' differences, and where not."""

import lqmix_pm as lq
from lqmix_pm.results.prediction.mismatch import mismatch
from lqmix_pm.results.readers import estimate_of
from simulations.seeds import generators
from simulations.tails import QUIET
from simulations.trials import Trial

from .study import options, percent, publish, run_cells
from .tails import STARTS, with_error

MODELS = {
    "ALD, G = 5": {"G": 5},
    "flexible, G = 5": {"G": 5, "errors": "flexible"},
    "normal effects": {"effects": "normal"},
    "ALD, G = 5, membership": {"G": 5, "membership": "~trt"},
    "normal effects, with trt": {"effects": "normal", "random_tc": "~1 + trt"},
}


TRIALS = [
    *(Trial(widens, model) for widens in (True, False) for model in list(MODELS)[:3]),
    Trial(False, "ALD, G = 5", 0.5),
    *(Trial(True, model) for model in list(MODELS)[3:]),
]


def contrasts(trial, panels):
    rows, model = [], {"group": "id", "time": "t", "random_tc": "~1"} | MODELS[trial.model] | QUIET
    # The ALD's fits are quick, and its rates lie nearest to the limits.
    for rng in generators(trial, panels * (5 if "ALD" in trial.model else 1)):
        data = trial.simulate(rng)
        fit = lq.lqmix("y ~ trt", data, **model, qtl=trial.qtl, n_starts=STARTS, se=False, seed=rng)
        error = fit.contrast("trt", (0, 1))["estimate"].item() - trial.truth
        rows.append({"error": error, "warns": mismatch(estimate_of(fit), "trt") is not None})
    return rows


def main():
    settings = options(__doc__, panels=60)
    lines = [
        {"the treatment": "widens" if trial.widens else "shifts", "model": trial.model}
        | {"q": trial.qtl, "bias of the contrast": with_error(rows["error"])}
        | {"warns, %": percent(rows["warns"])}
        for trial, rows in run_cells(contrasts, TRIALS, settings, settings.panels).items()
    ]
    publish(settings.out, "contrasts", lines)


if __name__ == "__main__":
    main()
