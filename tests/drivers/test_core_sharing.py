"""Which side of a hybrid run is given the cores."""

import pytest

from wdnopt.drivers.sizing.core_sharing import faster_side
from wdnopt.results.least_cost import HistoryPoint


@pytest.mark.parametrize(
    ("elapsed", "earlier", "now", "side"),
    [
        (40, (100, 80), (100, 85), "bound"),
        (20, (100, 80), (100, 85), None),  # the search has not had its share
        (40, (101, 60), (100, 85), None),  # it is slower, but still saves money
        (40, (100, 80), (95, 80), "search"),
        (40, (900, 80), (100, 85), None),  # a leap of the search does not stop a bound that is still rising
    ],
)
def test_a_side_loses_its_core_only_when_it_is_clearly_slower(elapsed, earlier, now, side):
    start = [HistoryPoint(second, 1000.0 - second, 50.0 + second) for second in range(4)]
    history = [*start, HistoryPoint(6.0, *earlier), HistoryPoint(elapsed, *now)]
    assert faster_side(history, elapsed, 60.0) == faster_side(history, elapsed, 60.0, iterations=20) == side
    assert faster_side(history, elapsed, 60.0, iterations=4) != "bound"  # it has moves left to try


def test_a_search_that_found_its_best_at_once_gives_up_its_core_too():
    history = [HistoryPoint(3.0, 100.0, 80.0), HistoryPoint(40.0, 100.0, 95.0)]
    assert faster_side(history, 40.0, 60.0, iterations=20) == "bound"


@pytest.mark.parametrize("now", [(300, 80), (100, 50)])
def test_a_side_that_is_still_on_its_first_results_keeps_its_core(now):
    history = [HistoryPoint(3.0, 300.0, 40.0), HistoryPoint(9.0, 300.0, 50.0), HistoryPoint(40.0, *now)]
    assert faster_side(history, 40.0, 60.0) is None
