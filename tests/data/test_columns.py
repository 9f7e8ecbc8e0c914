"""A column gives the same model, however it is stored or named."""

import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lqmix_pm as lq
from lqmix_pm.data.counts import count
from lqmix_pm.data.design.chains import pattern_of
from lqmix_pm.data.targets import new_targets
from tests.data.reading import STATES, read, visits

DATA = visits()
ASSAY = DATA.assign(y=DATA["dose"].round(1).clip(2.3, 7.7) / 10, low=0.23).round(2)
PLAIN = {"group": "id", "time": "t", "se": False}
CLASSES = STATES | {"random_tc": "~1", "G": 2, "errors": "ald"}


@pytest.mark.parametrize("rounded", [None, 0.01])
@pytest.mark.parametrize(
    ("table", "limits"),
    [
        (ASSAY.astype({"y": "float32"}), (0.23, 0.77)),
        (ASSAY.astype({"y": "float32"}).astype({"y": float}), (0.23, 0.77)),
        (ASSAY.astype({"y": "float32"}), (np.float32(0.23), np.float32(0.77))),
        (ASSAY.astype({"y": "Float32", "low": "float32"}), ("low", 0.77)),
        (ASSAY.astype({"low": "float32"}), ("low", 0.77)),
        (ASSAY.assign(y=ASSAY["y"] + 1 - 1), (0.23, 0.77)),
    ],
)
def test_response_at_its_limit_is_censored_in_any_precision(table, limits, rounded):
    panel = read("y ~ x", table, censored=limits, rounded=rounded)
    assert count(panel).censored == ((ASSAY["y"] == 0.23).sum(), (ASSAY["y"] == 0.77).sum())
    wanted = read("y ~ x", ASSAY, censored=(0.23, 0.77), rounded=rounded)
    assert panel.limits == pytest.approx(wanted.limits)


def test_logarithm_taken_in_single_precision_meets_its_limit():
    table = ASSAY.assign(y=np.log(ASSAY["y"].astype("float32")))
    panel = read("y ~ x", table, censored=tuple(np.log([0.23, 0.77])))
    assert count(panel).censored == ((ASSAY["y"] == 0.23).sum(), (ASSAY["y"] == 0.77).sum())


@pytest.mark.parametrize(
    "flag", [ASSAY["y"] <= 0.23, 1 * (ASSAY["y"] <= 0.23), ASSAY["y"] < 0, ASSAY["y"] // 0.5]
)
def test_flag_is_refused_as_a_limit(flag):
    with pytest.raises(ValueError, match="'below' holds only true and false"):
        read("y ~ x", ASSAY.assign(below=flag), censored=("below", None))


def test_real_limits_of_zero_and_one_are_taken():
    table = DATA.assign(low=DATA["id"] % 2, y=lambda d: (d["x"] + 1).clip(lower=d["low"]))
    panel = read("y ~ z", table, censored=("low", None))
    assert count(panel).censored == ((table["y"] == table["low"]).sum(), 0)


def encoded(table):
    table = pa.Table.from_pandas(table).replace_schema_metadata()
    place = table.column_names.index("arm")
    return table.set_column(place, "arm", table["arm"].dictionary_encode())


def from_parquet(table, folder):
    pl.from_arrow(encoded(table)).write_parquet(folder / "a.parquet")
    return lq.read_table(folder / "a.parquet")


@pytest.mark.parametrize(
    "convert",
    [
        lambda table, _: pl.from_pandas(table).with_columns(pl.col("arm").cast(pl.Categorical)),
        lambda table, _: encoded(table),
        lambda table, _: encoded(table).to_pandas(types_mapper=pd.ArrowDtype),
        from_parquet,
    ],
)
def test_reference_level_of_polars_and_arrow_ignores_the_order_of_rows(convert, tmp_path):
    table = DATA[["id", "t", "y", "arm"]].sort_values("arm", ascending=False, ignore_index=True)
    panel = read("y ~ arm", convert(table, tmp_path))
    assert panel.coding.covariates[0].levels == {"arm": ["a", "b", "o'c"]}


def test_enum_of_polars_keeps_its_own_order():
    table = pl.from_pandas(DATA).with_columns(pl.col("arm").cast(pl.Enum(["b", "o'c", "a"])))
    assert read("y ~ arm", table).coding.covariates[0].levels == {"arm": ["b", "o'c", "a"]}


WAVES = np.array(["m3", "m6", "m9", "m12", "m15", "m18"])


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    ("term", "in_numbers"),
    [("t", "C(t)"), ("C(t, Diff)", "C(t, Diff)"), ("I(t > 'm6')", "I(t > 1)")],
)
def test_text_time_as_a_covariate_is_in_the_order_of_time(term, in_numbers, dtype):
    table = DATA.assign(t=WAVES[DATA["t"]]).astype({"t": dtype})
    panel, wanted = read(f"y ~ {term}", table), read(f"y ~ {in_numbers}", DATA).data.design
    assert panel.data.design == pytest.approx(wanted)
    new = new_targets(panel.coding, {"t": ["m12"]}, None).panel
    assert new.data.design[:, 0] == pytest.approx(wanted[:, 3])


@pytest.mark.parametrize(
    ("column", "printed"),
    [
        (pd.Timestamp("2021-03-01") + pd.to_timedelta(DATA["k"], "D"), "2021-03-03"),
        (pd.Timestamp("2021-03-01") + pd.to_timedelta(DATA["k"], "D"), "2021-03-03 00:00:00"),
        (pd.period_range("2021-01", periods=4, freq="M")[DATA["k"]], "2021-03"),
        (pd.cut(DATA["k"], [-1, 0, 1, 2, 3]), "(1, 2]"),
        (1.0 * DATA["k"], "2"),
        (DATA["k"].astype(str), 2),
    ],
)
def test_level_may_be_given_as_it_is_printed(column, printed):
    table = DATA.assign(level=column)
    coding = read("y ~ C(level)", table).coding
    design = new_targets(coding, {"level": [printed]}, None).panel.data.design
    assert design[:, 0].tolist() == [1, 0, 1, 0]
    design = read(f"y ~ C(level, contr.treatment('{printed}'))", table).data.design
    assert (design[1:].sum(axis=0) == 0).tolist() == (DATA["k"] == 2).tolist()


@pytest.mark.parametrize("name", ["y", "x", "id"])
def test_column_may_be_called_self(name):
    def results(names):
        y, x, unit = (names.get(each, each) for each in ("y", "x", "id"))
        table = DATA.round({"y": 0}).rename(columns=names)
        fit = lq.lqr(f"{y} ~ {x}", table, **PLAIN | {"group": unit}, rounded=1, kernels=1)
        return [
            *fit.predict(table.drop(columns=y)),
            *fit.contrast(x, shift=1)["estimate"],
            *fit.simulate(table, seed=1)[y],
        ]

    assert results({name: "self"}) == pytest.approx(results({}))


@pytest.mark.parametrize("step", ["D", "7h"])
@pytest.mark.parametrize(
    "zone",
    ["dateutil/Europe/Rome", dateutil.tz.tzoffset(None, 3600), dateutil.tz.tzlocal()],
    ids=str,
)
def test_fit_whose_times_have_a_zone_of_dateutil_loads(zone, step, tmp_path):
    times = pd.date_range("2021-03-26", periods=6, freq=step, tz=zone)
    table = DATA.assign(t=times[DATA["t"]])
    fit = lq.lqr("y ~ x + C(t)", table, **PLAIN)
    fit.save(tmp_path / "fit.nc")
    loaded = lq.load(tmp_path / "fit.nc")
    for predicted in (loaded.predict(), loaded.predict(table)):
        assert predicted.to_numpy() == pytest.approx(fit.predict().to_numpy())


def latent_design(panel, formula):
    return getattr(panel.patterns, formula)[pattern_of(panel.chains, formula)]


@pytest.mark.parametrize(
    ("formula", "recorded_at"), [("initial", 0), ("membership", 0), ("membership", 3)]
)
@pytest.mark.parametrize("column", ["z", "arm"])
def test_covariate_of_the_classes_may_be_recorded_once(formula, recorded_at, column):
    table = DATA.assign(c=DATA.groupby("id")[column].transform("first"))
    table["y"] = table["y"].mask(table.index == 0)  # its baseline row has no response
    once = table.assign(c=table["c"].where(table["t"] == recorded_at))[::-1]
    panel, wanted = (read("y ~ x", each, **CLASSES, **{formula: "~c"}) for each in (once, table))
    assert count(panel) == count(wanted)
    assert latent_design(panel, formula) == pytest.approx(latent_design(wanted, formula))
    later = {"id": [1], "t": [6], "x": [0.0], "c": [None]}
    assert len(new_targets(panel.coding, later, panel.table).row) == 1


def test_baseline_covariate_costs_no_row_of_a_population_or_a_simulation():
    whole = DATA.assign(c=DATA.groupby("id")["z"].transform("first"))
    once = whole.assign(c=whole["c"].where(whole["t"] == 0))
    model = {"group": "id", "time": "t", "random_tc": "~1", "membership": "~c", "errors": "ald"}
    fit = lq.lqmix("y ~ x + t", once, **model, G=2, se=False, n_starts=1, seed=1)
    got, wanted = (fit.contrast("x", shift=1, data=each) for each in (once, whole))
    pd.testing.assert_frame_equal(got, wanted)
    got, wanted = (
        lq.simulate("y ~ x + t", each, fit.params, **model, seed=1) for each in (once, whole)
    )
    pd.testing.assert_series_equal(got["y"], wanted["y"])


@pytest.mark.parametrize(("chain_start", "lost"), [("first", 1), ("entry", 0)])
def test_first_lag_costs_a_row_only_if_a_move_leads_to_it(chain_start, lost):
    table = DATA.iloc[2:]  # the first unit enters late
    table = table.assign(before=table.groupby("id")["z"].shift())
    panel = read("y ~ x", table, **CLASSES, transition="~before", chain_start=chain_start)
    assert count(panel).missing_covariate == lost
    moves = panel.chains.link_moves[panel.chains.link] > 0
    used = table["before"].to_numpy()[panel.row]
    assert latent_design(panel, "transition")[moves, 1] == pytest.approx(used[moves])


@pytest.mark.parametrize(
    ("formula", "options", "gaps"),
    [
        ("y ~ z", {"initial": "~z"}, DATA["t"] == 3),
        ("y ~ x", {"initial": "~z"}, DATA["t"] == 0),
        ("y ~ x", {"transition": "~z"}, DATA["t"] == 3),
        ("y ~ x", {"initial": "~z", "transition": "~z"}, DATA["t"] == 0),
        ("y ~ x", {"membership": "~unit_mean(z)"}, DATA["t"] == 3),
    ],
)
def test_gap_that_the_model_reads_is_not_filled(formula, options, gaps):
    panel = read(formula, DATA.assign(z=DATA["z"].mask(gaps)), **CLASSES, **options)
    assert count(panel).missing_covariate == gaps.sum()
