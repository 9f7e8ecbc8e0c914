import numpy as np
import pandas as pd
import pytest

from lqmix_pm.data.counts import count
from lqmix_pm.results.saving.migration import left_as_before, saved_counts
from tests.data.reading import read, visits

LEAVING = {"random_tc": "~1", "G": 2, "errors": "ald", "dropout": "~1"}
WHOLE = visits(100).assign(stay=lambda d: np.where(d["id"] < 40, 1 + d["id"] % 5, 6))
WHOLE = WHOLE.assign(y=WHOLE["y"].where(WHOLE["t"] < WHOLE["stay"]), left=WHOLE["stay"] < 6)
DATA = WHOLE.dropna()
YEARS = DATA.assign(t=2016 + DATA["t"])


def leavers(table, **options):
    panel = read("y ~ x", table, **LEAVING | options)
    return sorted(set(panel.table["id"][panel.left]))


def with_later_visits(units, times):
    last = DATA[(DATA["t"] == 5) & (DATA["id"] >= 100 - units)]
    return pd.concat([DATA, *(last.assign(t=time) for time in times)])


@pytest.mark.parametrize(
    "table",
    [
        with_later_visits(1, [6]),
        with_later_visits(1, range(6, 40)),
        with_later_visits(10, [6]),
        YEARS.assign(t=YEARS["t"].mask(DATA.index == 599, 2201)),
        DATA.assign(
            t=(2016 + DATA["t"]).mask(DATA.index == 599, 2201).mask(DATA.index == 590, 3018)
        ),
    ],
    ids=["one visit", "one unit", "a few units", "a year", "two years"],
)
@pytest.mark.parametrize("options", [{}, {"occasions": "visits"}, {"occasions": "grid"}])
def test_extra_visit_or_mistyped_year_makes_nobody_else_leave(table, options):
    assert leavers(table, **options) == list(range(40))
    assert count(read("y ~ x", table, **options)).dropped_out == 40


def test_study_that_loses_most_units_after_one_visit_goes_on():
    table = visits(100).query("t == 0 or id >= 96")
    assert leavers(table) == list(range(96))


def test_follow_up_with_two_ends_needs_the_flag():
    table = with_later_visits(20, [6, 7])
    with pytest.raises(ValueError, match=r"40 of the 60 units that reach time 5 stop.*dropped="):
        leavers(table)
    assert leavers(table, dropped="left") == list(range(40))


@pytest.mark.parametrize("rows", [DATA, WHOLE, WHOLE[::-1]], ids=["seen", "all", "reversed"])
def test_flag_may_be_true_only_from_the_last_response_on(rows):
    table = rows.assign(event=rows["left"] & (rows["t"] >= rows["stay"] - 1))
    assert leavers(table, dropped="event") == list(range(40))


def test_flag_may_mark_the_missed_visits_and_a_gap_is_no_leaving():
    table = WHOLE.assign(y=WHOLE["y"].mask((WHOLE["id"] > 90) & (WHOLE["t"] == 2)))
    assert leavers(table.assign(missed=table["y"].isna()), dropped="missed") == list(range(40))


def test_flag_that_turns_true_before_the_last_response_is_refused():
    with pytest.raises(ValueError, match=r"unit 4, and is true in row 27.*from the last response"):
        leavers(DATA.assign(off=DATA["t"] >= 3), dropped="off")


@pytest.mark.parametrize("options", [{}, LEAVING, LEAVING | {"dropped": "left"}])
def test_summary_has_one_count_of_drop_outs_also_if_they_have_gaps(options):
    table = DATA.query("not (t == 1 and id in (3, 4, 50))")
    assert count(read("y ~ x", table, **options)).lines(has_time=True) == [
        "Units: 59 complete, 40 drop out, 1 have gaps or enter late."
    ]


def test_older_file_keeps_the_leavers_that_it_was_fitted_with():
    panel = read("y ~ x", with_later_visits(1, [6]), **LEAVING)
    assert panel.table["id"][left_as_before(panel.coding, panel.table)].nunique() == 99
    saved = vars(count(panel)) | {"complete": 1, "dropped_out": 90, "with_gaps": 9, "left": 99}
    counts = saved_counts({"counts": saved})
    assert (counts.complete, counts.dropped_out, counts.with_gaps) == (1, 99, 0)
