"""The cores go to the side that is clearly closing the gap faster, once the other has had its share."""

import pytest

from wdnopt.drivers.core_sharing import faster_side
from wdnopt.results.result import HistoryPoint


@pytest.mark.parametrize(
    ("elapsed_s", "saved", "proven", "side"),
    [
        (60, 1, 10, "bound"),
        (60, 10, 1, "search"),
        (40, 1, 10, None),  # each side keeps its core for the first half
        (40, 10, 1, None),
        (60, 200, 20, None),  # the bound is slower, but still closing the gap
        (60, 4, 8, None),
        (60, 8, 4, None),
        (60, 0, 0, None),
    ],
)
def test_the_side_that_has_lately_gained_clearly_more_is_faster(elapsed_s, saved, proven, side):
    early = [HistoryPoint(0, None, 100), HistoryPoint(1, 2000, 100), HistoryPoint(2, 1000, 500)]
    assert faster_side([*early, HistoryPoint(elapsed_s - 1, 1000 - saved, 500 + proven)], elapsed_s, 100) == side


def test_neither_side_is_faster_before_there_is_a_design():
    assert faster_side([HistoryPoint(1, None, 100), HistoryPoint(80, None, 900)], 90, 100) is None
