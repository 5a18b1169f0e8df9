"""The operators of `search`, by the names under which a result's statistics count them. A new one needs one row."""

from wdnopt.heuristics.sizing.search.operators.cooling import Cooling, FreshStart
from wdnopt.heuristics.sizing.search.operators.districts import Districts
from wdnopt.heuristics.sizing.search.operators.fire_forest import FireForest
from wdnopt.heuristics.sizing.search.operators.forest import NewForest, OwnForest
from wdnopt.heuristics.sizing.search.operators.hint import FollowHint
from wdnopt.heuristics.sizing.search.operators.linear_search import LinearRestart, LinearSearch
from wdnopt.heuristics.sizing.search.operators.new_main import NewMain
from wdnopt.heuristics.sizing.search.operators.reheat import Ramp, Reheat
from wdnopt.heuristics.sizing.search.operators.rework import Rework
from wdnopt.heuristics.sizing.search.workspace import Operator


def operators() -> dict[str, Operator]:
    """New ones for each run, since some keep notes."""
    return {
        "new forest": NewForest(),
        "own forest": OwnForest(),
        "reheat": Reheat(),
        "ramp": Ramp(),
        "rework": Rework(),
        "fire forest": FireForest(),
        "cooling": Cooling(),
        "districts": Districts(),
        "fresh start": FreshStart(),
        "new main": NewMain(),
        "linear search": LinearSearch(),
        "linear restart": LinearRestart(),
        "hint": FollowHint(),
    }
