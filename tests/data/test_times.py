import datetime

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from lqmix_pm.data.counts import count
from lqmix_pm.data.panel import build_panel
from lqmix_pm.data.schema import describe_table, restore_coding
from lqmix_pm.data.targets import new_targets
from tests.data.reading import STATES, no_warning, read, visits
from tests.panels import KEYS, QUICK

DATA = visits(occasions=5)
GRID = {"occasions": "grid"}


def timed(times, **options):
    return read("y ~ x", DATA.assign(t=pd.Series(times).iloc[DATA["t"]].array), **STATES | options)


def restored(panel):
    return restore_coding(describe_table(panel.coding, count(panel), rows=True))


def occasion_of(panel, time):
    """Return where one new row of a known unit falls, once the fit has been saved."""
    targets = new_targets(restored(panel), {"id": [0], "t": [time], "x": [0.0]}, panel.table)
    return targets.panel.occasion[targets.observation].item()


def midnights(days, zone):
    return (pd.Timestamp("2021-03-26") + pd.to_timedelta(days, "D")).tz_localize(zone)


# Each has steps 0, 1, 2, 3 and 5, and then a later time at step 7.
@pytest.mark.parametrize(
    "times",
    [
        [202111, 202112, 202201, 202202, 202204, 202206],
        [202107, 202108, 202109, 202110, 202112, 202202],
        ["202111", "202112", "202201", "202202", "202204", "202206"],
        [20213, 20214, 20221, 20222, 20224, 20232],
        [20211230, 20211231, 20220101, 20220102, 20220104, 20220106],
        [20211101, 20211201, 20220101, 20220201, 20220401, 20220601],
        [9.2020, 10.2020, 11.2020, 12.2020, 2.2021, 4.2021],
        np.float32([11.2021, 12.2021, 1.2022, 2.2022, 4.2022, 6.2022]).astype(float),
        [112021, 122021, 12022, 22022, 42022, 62022],
        ["2021.8", "2021.9", "2021.10", "2021.11", "2022.1", "2022.3"],
        ["2021m9", "2021m10", "2021m11", "2021m12", "2022m2", "2022m4"],
        ["2021M09", "2021M10", "2021M11", "2021M12", "2022M02", "2022M04"],
        ["11/2021", "12/2021", "1/2022", "2/2022", "4/2022", "6/2022"],
        ["Nov 2021", "Dec 2021", "Jan 2022", "Feb 2022", "Apr 2022", "June 2022"],
        ["2021q3", "2021q4", "2022q1", "2022q2", "2022q4", "2023q2"],
        ["Q3 2021", "Q4 2021", "Q1 2022", "Q2 2022", "Q4 2022", "Q2 2023"],
        ["2020h2", "2021h1", "2021h2", "2022h1", "2023h1", "2024h1"],
        ["2021w51", "2021w52", "2022w1", "2022w2", "2022w4", "2022w6"],
        ["2020-W52", "2020-W53", "2021-W01", "2021-W02", "2021-W04", "2021-W06"],
        ["30dec2021", "31dec2021", "01jan2022", "02jan2022", "04jan2022", "06jan2022"],
        ["30/12/2021", "31/12/2021", "01/01/2022", "02/01/2022", "04/01/2022", "06/01/2022"],
        ["2021.08", "2021.09", "2021.1", "2021.11", "2022.01", "2022.03"],
        ["cd4_8", "cd4_9", "cd4_10", "cd4_11", "cd4_13", "cd4_15"],
        ["IL6-8", "IL6-9", "IL6-10", "IL6-11", "IL6-13", "IL6-15"],
        ["w8_fev1", "w9_fev1", "w10_fev1", "w11_fev1", "w13_fev1", "w15_fev1"],
        ["Week -9", "Week -8", "Week -7", "Week -6", "Week -4", "Week -2"],
        ["D-2", "D-1", "D0", "D+1", "D+3", "D5"],
        ["t \u22121.5", "t \u22121", "t \u22120.5", "t 0", "t 1", "t 2"],
        ["wave-8", "wave-9", "wave-10", "wave-11", "wave-13", "wave-15"],
        ["1 month", "2 months", "3 months", "4 Months", "6 months", "8 months"],
        ["FY98", "FY99", "FY00", "FY01", "FY03", "FY05"],
        ["CY 93", "CY 94", "CY 95", "CY 96", "CY 98", "CY 00"],
        [201901, 202001, 202101, 202201, 202401, 202601],
        midnights([0, 1, 2, 3, 5, 7], "Europe/Rome"),
        midnights([0, 1, 2, 3, 5, 7], "Europe/Rome").map(pd.Timestamp.isoformat),
        pd.date_range("2021-10-30 23:00", periods=8, freq="h", tz="UTC")
        .tz_convert("Europe/Rome")
        .delete([4, 6]),
    ],
    ids=lambda times: str(times[0]),
)
def test_spelling_gives_the_order_the_spacing_and_one_new_row(times):
    with no_warning():
        plain, grid = timed(times[:5]), timed(times[:5], **GRID)
        assert plain.occasion[:5].tolist() == [0, 1, 2, 3, 4]
        assert grid.occasion[:5].tolist() == [0, 1, 2, 3, 5]
        assert [occasion_of(grid, times[k]) for k in (1, 5)] == [1, 7]
        assert [occasion_of(plain, times[k]) for k in (1, 5)] == [1, 6]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["cd4.0", "cd4.3", "cd4.6", "cd4.12", "cd4.18"], "count after the dot"),
        (["y1m1", "y1m2", "y2m1", "y2m2", "y3m1"], "order is unclear"),
        (["11:00pm", "12:00pm", "1:00pm", "2:00pm", "3:00pm"], "order is unclear"),
        ([f"0{k}/02/2024" for k in range(1, 6)], "order is unclear"),
    ],
)
def test_times_with_two_possible_orders_are_refused(times, message):
    with pytest.raises(ValueError, match=message):
        timed(times)


@pytest.mark.parametrize("period", [3, "quarter"])
def test_period_of_numbered_months_counts_months(period):
    panel = timed([202106, 202109, 202112, 202203, 202209], **GRID, period=period)
    assert panel.occasion[:5].tolist() == [0, 1, 2, 3, 5]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([202151, 202152, 202201, 202202, 202203], GRID, "long gap at each new year"),
        ([20201, 20202, 20211, 20212, 20221], GRID, "long gap at each new year"),
        ([2020.3, 2020.4, 2021.1, 2021.2, 2021.3], GRID, "long gap at each new year"),
        ([2021.8, 2021.9, 2021.1, 2021.11, 2021.12], {}, "count after a dot"),
        (["v1.8", "v1.9", "v1.10", "v1.11", "v1.12"], {}, "count after a dot"),
        ([96, 98, 0, 2, 4], {}, "two-digit years"),
        (["wave98", "wave99", "wave00", "wave01", "wave02"], {}, "two-digit years"),
        ([f"{k} years ago" for k in range(5, 0, -1)], {}, "count down"),
        ([f"T-{k}" for k in range(5, 0, -1)], {}, "count down"),
        ([30122021, 31122021, 1012022, 2012022, 3012022], {}, "end in their year"),
        (pd.Categorical([f"w{k}" for k in range(8, 13)], ordered=True), {}, "follow the alphabet"),
    ],
)
def test_doubtful_times_get_a_warning(times, options, message):
    with pytest.warns(lq.LQMixWarning, match=message):
        timed(times, **options)


@pytest.mark.parametrize(
    "times",
    [
        [1998, 1999, 2000, 2001, 2002],
        [0, 7, 14, 28, 90],
        ["Day 00", "Day 07", "Day 84", "Day 91", "Day 98"],
        [1.2, 2.2, 3.2, 4.2, 5.2],
        [2019.25, 2019.5, 2019.75, 2020, 2020.25],
        [21990, 21997, 22004, 22011, 22018],
        1.7e9 + np.arange(5) / 64,
        10**15 + np.arange(5),
    ],
)
def test_ordinary_numbers_are_left_alone(times):
    with no_warning():
        assert timed(times).occasion[:5].tolist() == [0, 1, 2, 3, 4]
        assert timed(times, **GRID).coding.calendar.scale == "number"


@pytest.mark.parametrize("options", [{}, GRID, {"occasions": "visits"}])
@pytest.mark.parametrize(
    "noisy",
    [lambda t: t * 0.1, lambda t: (2020 + t / 10) - 2020, lambda t: (t / 10).astype("float32")],
)
def test_rounding_noise_is_no_occasion(noisy, options):
    times = np.where(DATA["id"] % 2, noisy(DATA["t"]), DATA["t"] / 10)
    panel = read("y ~ x", DATA.assign(t=times), **STATES, **options)
    assert panel.occasion.tolist() == DATA["t"].tolist()
    assert occasion_of(panel, 0.7 - 0.4) == 3


def test_rounding_noise_hides_no_repeated_row():
    with pytest.raises(ValueError, match="two rows"):
        timed([0.1, 0.2, 0.3, 0.1 + 0.2, 0.5])


@pytest.mark.parametrize("options", [{}, GRID])
def test_new_time_is_found_in_any_zone_or_type(options):
    days = midnights(range(5), "America/Sao_Paulo")
    panel = timed(days, **options)
    for time in (days[3].tz_convert("Asia/Tokyo"), "2021-03-29", datetime.date(2021, 3, 29)):
        assert occasion_of(panel, time) == 3


def test_hourly_fit_refuses_a_time_without_a_zone():
    panel = timed(pd.date_range("2021-01-01", periods=5, freq="h", tz="Asia/Tokyo"), **GRID)
    with pytest.raises(ValueError, match="no time zone, but the fit's had one"):
        occasion_of(panel, pd.Timestamp("2021-01-01 12:00"))


def test_sites_in_different_zones_share_their_days():
    zones = np.where(DATA["id"] % 2, "Asia/Tokyo", "Europe/Lisbon")
    times = [midnights([t], str(zone))[0] for t, zone in zip(DATA["t"], zones, strict=True)]
    assert read("y ~ x", DATA.assign(t=times), **STATES).occasion.tolist() == DATA["t"].tolist()


def test_new_time_in_other_words_is_refused():
    with pytest.raises(ValueError, match="'Week 2' in 't' is not written as the fit's"):
        occasion_of(timed([f"Day {k}" for k in range(5)]), "Week 2")


def test_file_without_a_spelling_reads_times_as_it_did():
    panel = timed([f"Day {k}" for k in range(5)])
    fields = describe_table(panel.coding, count(panel), rows=True)
    for key in ("spelling", "words", "zone"):
        del fields["calendar"][key]
    table = panel.table.assign(t=panel.table["t"].str.replace(" ", " -"))
    assert build_panel(restore_coding(fields), table).occasion.tolist() == DATA["t"].tolist()


def test_future_occasions_count_only_the_units_own_rows():
    rows = {"id": [0, 1, 1, 1, 2], "t": [5, 4.2, 4.4, 4.6, 7], "x": 0.0}
    targets = new_targets(timed(range(5)).coding, rows, None)
    assert targets.panel.occasion.tolist() == [5, 5, 6, 7, 7]


def test_new_response_replaces_the_fits_in_the_same_period():
    panel = timed([0, 30, 60, 90, 120], **GRID, period=30)
    row = {"id": [0], "t": [62], "x": [0.0], "y": [77.0]}
    y = new_targets(panel.coding, row, panel.table).panel.data.y
    assert y[~np.isnan(y)].tolist() == [*DATA["y"][:2], 77, *DATA["y"][3:5]]


@pytest.mark.parametrize("options", [{}, GRID])
def test_loaded_fit_with_gaps_keeps_its_occasions(options):
    table = DATA[(DATA["id"] + DATA["t"]) % 3 > 0]
    panel = read("y ~ x", table, random_tc="~1", G=2, **options)
    assert build_panel(restored(panel), panel.table).occasion.tolist() == table["t"].tolist()


@pytest.mark.parametrize("steps", [90, 50_000])
def test_grid_much_finer_than_the_visits_reaches_the_maximum(steps):
    table = visits(80)
    coarse = lq.lqmix("y ~ x", table, **KEYS, **STATES, errors="ald", **QUICK)
    days = table.assign(t=steps * table["t"])
    fine = lq.lqmix("y ~ x", days, **KEYS, **STATES, **GRID, period=1, errors="ald", **QUICK)
    assert fine.loglik == pytest.approx(coarse.loglik, abs=0.05)


def test_states_need_a_unit_with_two_responses():
    once = DATA.assign(y=DATA["y"].where(DATA["t"] == DATA["id"] % 5))
    with pytest.raises(ValueError, match=r"No unit .* is seen at two occasions"):
        read("y ~ x", once, **STATES)


@pytest.mark.parametrize("options", [{}, {"occasions": "visits"}, GRID | {"period": 1}])
@pytest.mark.parametrize("entry", [0, 11])
def test_drop_outs_are_counted_among_irregular_visits(options, entry):
    # Five units stop early. Four others miss a visit, but stay to the end.
    jitter = np.random.default_rng(0).integers(-9, 10, len(DATA))
    table = DATA.assign(day=90 * DATA["t"] + jitter + entry * DATA["id"])
    table = table.query("not (id < 5 and t > id % 4) and not (id > 25 and t == 2)")
    counts = count(read("y ~ x", table, time="day", **options))
    assert "25 complete follow-up, 5 drop out" in counts.lines(has_time=True)[0]


@pytest.mark.parametrize("options", [{}, {"occasions": "visits"}, GRID | {"period": 0.01}])
def test_skipped_visit_on_a_schedule_is_a_gap_and_no_drop_out(options):
    table = DATA.query("not (id < 5 and t > 2) and not (id > 25 and t == 2)")
    counts = count(read("y ~ x", table, **options))
    assert (counts.complete, counts.dropped_out, counts.with_gaps) == (21, 5, 4)
