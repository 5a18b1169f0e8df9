"""EPANET's own warnings, which it repeats in every period, grouped into one sentence for each kind and element."""

import re
from collections import defaultdict
from collections.abc import Iterable

from wdnopt.errors import listing
from wdnopt.files.units import clock_time

MOST_OF_A_KIND = 5

_WARNING = re.compile(r"\s*WARNING: (?P<text>.*?)(?: at (?P<time>\d+:\d\d:\d\d) hrs.*)?\s*")
_ELEMENT = re.compile(r"(?P<kind>Pump|[A-Z]{3}|Node) (?P<id>.+?) (?P<state>(?:open|closed) .*|disconnected)")
_CLOSED_LINK = re.compile(r"System disconnected because of Link (?P<id>.+)")
_UNNAMED_NODES = re.compile(r"\d+ additional nodes disconnected")


def grouped_warnings(report: Iterable[str]) -> dict[str, str]:
    """Turn the lines of EPANET's report into sentences, by subject. Beyond a few of a kind, ids are only listed."""
    times: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))  # by kind, then element
    time = 0
    for line in report:
        if not (found := _WARNING.fullmatch(line)):
            continue
        if found["time"]:  # a line without a time belongs to the one before it
            hours, minutes, seconds = map(int, found["time"].split(":"))
            time = 3600 * hours + 60 * minutes + seconds
        kind, element = _kind_and_element(found["text"])
        times[kind][element].append(time)
    sentences = {}
    for kind, by_element in times.items():
        elements = list(by_element)
        for element in elements[:MOST_OF_A_KIND]:
            text = kind.replace("{}", element)
            own = by_element[element]
            when = (
                f"at {clock_time(own[0])}" if len(own) == 1 else f"in {len(own)} periods, first at {clock_time(own[0])}"
            )
            sentences[text] = f'EPANET warns "{text}" {when}.'
        if rest := elements[MOST_OF_A_KIND:]:
            sentences[kind] = f'EPANET also warns "{kind.replace("{}", "...")}" of {listing(rest)}.'
    return sentences


def _kind_and_element(text: str) -> tuple[str, str]:
    """The kind is the text with {} in the place of the element's id."""
    if found := _CLOSED_LINK.fullmatch(text):
        return "System disconnected because of Link {}", found["id"]
    if _UNNAMED_NODES.fullmatch(text):
        return "Additional nodes disconnected", ""
    if found := _ELEMENT.fullmatch(text):
        return f"{found['kind']} {{}} {found['state']}", found["id"]
    return text.rstrip("."), ""
