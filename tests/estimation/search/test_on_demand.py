from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from lqmix_pm.estimation.search.on_demand import OnDemand


def test_an_item_is_made_once_and_only_when_reached():
    source = count()
    items = OnDemand(source, 10)
    assert (len(items), items[2], items[0], items[1:4]) == (10, 2, 0, [1, 2, 3])
    assert next(source) == 4


def test_it_ends_at_its_length():
    items = OnDemand(count(), 3)
    assert list(items) == items[:8] == [0, 1, 2]
    with pytest.raises(IndexError):
        items[3]


def test_threads_find_each_item_in_its_place():
    items, places = OnDemand((k * k for k in count()), 5000), range(4999, -1, -7)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(items.__getitem__, places)) == [k * k for k in places]
