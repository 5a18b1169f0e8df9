"""The treatments of existing pipes that share a decision, as options in the order that searches need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdnopt.files.network import Network
from wdnopt.problems.options import CLEAN, DUPLICATE, LEAVE, REPLACE, Option, capacity_of
from wdnopt.problems.reading.catalogue import Catalogue


class Offer(NamedTuple):
    """What one rule of [[existing]] offers a pipe. None is a treatment that is not offered."""

    rule: int  # its number in the problem file
    replace: Catalogue | None
    duplicate: Catalogue | None
    clean: Catalogue | None
    must_treat: bool
    same_size: bool

    @property
    def has_treatments(self) -> bool:
        return any((self.replace, self.duplicate, self.clean))

    @property
    def words(self) -> str:
        """What the pipe may be, such as "left, cleaned or replaced"."""
        lists = (("replaced", self.replace), ("duplicated", self.duplicate), ("cleaned", self.clean))
        *others, last = ["left"] * (not self.must_treat) + [word for word, prices in lists if prices]
        words = f"{', '.join(others)} or {last}" if others else f"only {last}"
        return words + ", but not left" * self.must_treat + ", all alike" * self.same_size


class Treatment(NamedTuple):
    """What becomes of an existing pipe, and of its twin."""

    pipe: Option
    twin: Option


Together = tuple[Treatment, ...]  # one treatment from one row, for each pipe of a decision


def treatments_of(network: Network, pipes: Sequence[int], offer: Offer) -> list[Together]:
    """Those that all these pipes can take, in the order that `Options` describes."""
    by_pipe = [_offered(network, pipe, offer) for pipe in pipes]
    found = [tuple(own[key] for own in by_pipe) for key in by_pipe[0] if all(key in own for own in by_pipe)]
    shares = (network.length_m[list(pipes)] / network.length_m[list(pipes)].sum()).tolist()

    def price(together: Together) -> float:
        return sum(
            share * (pipe.cost_per_m + twin.cost_per_m) for share, (pipe, twin) in zip(shares, together, strict=True)
        )

    def capacity(together: Together) -> float:
        """That of the pipes in series, as in a street, each beside its twin."""
        diameter_m = np.array([[option.diameter_m for option in treatment] for treatment in together])
        roughness = np.array([[option.roughness for option in treatment] for treatment in together])
        each = capacity_of(diameter_m, roughness, network.head_loss).sum(axis=1)
        return float(np.dot(shares, each**-2) ** -0.5)

    def ends_a_leak(together: Together) -> bool:
        return together[0].pipe.action == REPLACE and any(pipe in network.leaks for pipe in pipes)

    # Of treatments that leave the very same pipes, only the cheapest is kept, so that a file shows its own cost.
    distinct: dict[tuple, Together] = {}
    for together in sorted(found, key=price):
        pipes_left = tuple(_without_words_or_price(option) for treatment in together for option in treatment)
        distinct.setdefault((pipes_left, ends_a_leak(together)), together)
    # A treatment is worthwhile if it gives more than every cheaper one.
    worthwhile = list[Together]()
    others = list[Together]()
    most = 0.0
    for together in distinct.values():
        own = capacity(together)
        gives_more = own > most or (own == most and ends_a_leak(together))
        (worthwhile if gives_more else others).append(together)
        most = max(most, own)
    return [*sorted(others, key=capacity), *worthwhile]


def _offered(network: Network, pipe: int, offer: Offer) -> dict[tuple, Treatment]:
    """By a key that is the same for the same treatment of any other pipe."""
    diameter_m, roughness = float(network.diameter_m[pipe]), float(network.roughness[pipe])
    as_it_is = Option(LEAVE, "", 0.0, diameter_m, roughness)
    changed: dict[tuple, Option] = {} if offer.must_treat else {(LEAVE,): as_it_is}
    if cleaning := offer.clean:
        distance_m = np.abs(cleaning.diameter_m - diameter_m)
        # Of two sizes that are equally near, the smaller counts. It may have several rows, one for each lining.
        is_nearest = cleaning.diameter_m == cleaning.diameter_m[(distance_m <= distance_m.min() + 1e-12).argmax()]
        rows = cleaning.options(CLEAN, roughness)
        for lining, row in enumerate(rows[at] for at in np.flatnonzero(is_nearest)):
            # A cleaned pipe is not built from the row, so it keeps its own bore and has no limits of the row's.
            changed[CLEAN, lining] = Option(CLEAN, row.material, row.cost_per_m, diameter_m, row.roughness)
    for at, row in enumerate(offer.replace.options(REPLACE, roughness) if offer.replace else []):
        changed[REPLACE, at] = row
    found = {key: Treatment(own, Option(own.action, "", 0.0, 0.0, roughness)) for key, own in changed.items()}
    for at, twin in enumerate(offer.duplicate.options(DUPLICATE, roughness) if offer.duplicate else []):
        found[DUPLICATE, at] = Treatment(as_it_is._replace(action=DUPLICATE), twin)
    return found


def _without_words_or_price(option: Option) -> Option:
    return option._replace(action="", material="", cost_per_m=0.0, description="", pressure_class="")
