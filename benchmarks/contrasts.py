"""contrast() where a covariate changes how units differ: the correction, and the ALD's warning."""

import lqmix_pm as lq
from lqmix_pm.results.prediction.mismatch import mismatches
from lqmix_pm.results.readers import estimate_of
from simulations.seeds import generators
from simulations.tails import QUIET
from simulations.trials import Study, Trial

from .study import options, percent, publish, run_cells
from .tails import STARTS, with_error

UNITS = {"group": "id", "time": "t", "random_tc": "~1"} | QUIET
MODELS = {
    "normal effects": {"effects": "normal", "errors": "flexible"},
    "G = 3": {"G": 3, "effects": "discrete", "errors": "flexible"},
    "ALD, G = 5": {"G": 5, "errors": "ald"},
    "ALD, G = 5, membership": {"G": 5, "errors": "ald", "membership": "~trt"},
}
STUDIES = [
    *(Study(each, "normal effects") for each in ("widens", "beside", "dose", "shifts", "leaving")),
    *(Study(each, "G = 3") for each in ("widens", "shifts")),
]
TRIALS = [
    Trial(True, "ALD, G = 5"),
    Trial(False, "ALD, G = 5"),
    Trial(False, "ALD, G = 5", 0.5),
    Trial(True, "ALD, G = 5, membership"),
]
REPLICATES = 30


def corrections(study, panels):
    rows, (formula, column, values) = [], study.question
    # Only the designs that need the correction pay for a bootstrap.
    has_se = study.design in ("widens", "beside", "dose") and study.model == "normal effects"
    model = UNITS | MODELS[study.model] | ({"R": REPLICATES} if has_se else {"se": False})
    for rng in generators(study, panels):
        fit = lq.lqmix(formula, study.simulate(rng), **model, qtl=0.1, n_starts=2, seed=rng)
        table = fit.contrast(column, values, progressbar=False)
        row = {"error": table["estimate"].item() - study.truth, "corrected": bool(table.attrs)}
        if has_se:
            row["covers"] = table["lower"].item() <= study.truth <= table["upper"].item()
            row["se"] = table["se"].item()
        rows.append(row)
    return rows


def warnings(trial, panels):
    rows, model = [], UNITS | MODELS[trial.model]
    for rng in generators(trial, panels):
        data = trial.simulate(rng)
        fit = lq.lqmix("y ~ trt", data, **model, qtl=trial.qtl, n_starts=STARTS, se=False, seed=rng)
        error = fit.contrast("trt", (0, 1))["estimate"].item() - trial.truth
        warns = any(each.is_contradicted for each in mismatches(estimate_of(fit)))
        rows.append({"error": error, "warns": warns})
    return rows


def correction_line(study, rows):
    line = {"design": study.design, "model": study.model, "truth": f"{study.truth:+.2f}"}
    line |= {"corrected, %": percent(rows["corrected"]), "bias": with_error(rows["error"])}
    line["sd"] = f"{rows['error'].std():.2f}"
    if "covers" in rows:
        line |= {"mean se": f"{rows['se'].mean():.2f}", "covers, %": percent(rows["covers"])}
    return line


def main():
    settings = options(__doc__, panels=60, parts=("corrections", "warnings"))
    if "corrections" in settings.parts:
        cells = run_cells(corrections, STUDIES, settings, settings.panels)
        publish(settings.out, "contrasts", [correction_line(*each) for each in cells.items()])
    if "warnings" in settings.parts:
        lines = [
            {"the treatment": "widens" if trial.widens else "shifts", "model": trial.model}
            | {"q": trial.qtl, "bias of the contrast": with_error(rows["error"])}
            | {"warns, %": percent(rows["warns"])}
            for trial, rows in run_cells(warnings, TRIALS, settings, settings.panels).items()
        ]
        publish(settings.out, "contrasts-ald", lines)


if __name__ == "__main__":
    main()
