"""What a link can earn from the commodities: a continuous knapsack.

A link that loses t metres earns x (price - t weight) for the share x of a commodity that it carries, and the demands
that it carries cannot exceed its flow. The best load takes commodities by falling earnings for each unit of flow.
They are not sorted for that, but lumped into buckets of nearly equal rate. That underestimates the earnings a little,
which is good enough to steer by. A proof uses only the rate at the margin, and is valid whatever that is.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from wdnopt.arrays import Floats, Ints
from wdnopt.jit import inner_kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers, Singles

# There are 64 buckets to each doubling of the rate, taken from the bits of a float32. The ascent makes rates nearly
# equal, and exploits any that coarser buckets would lump: with 8, the bound on Fossolo stalls 0.4 points lower.
BUCKETS, _BUCKET_SHIFT = 1024, 17
_NO_FLOW = 1e-12
DEMAND, PRICE, WEIGHT = range(3)


class Load(NamedTuple):
    """Scratch space for one link and side. An item is a commodity that could earn there."""

    commodity: Ints  # [item]
    demand: Floats  # [item]
    price: Floats  # [item]
    weight: Floats  # [item]
    rate: Singles  # [item + 1]: earnings for each m3/s, at the loss last ranked
    rate_bits: NDArray[np.int32]  # the same memory
    buckets: Floats  # [bucket, DEMAND to WEIGHT], zero between calls
    is_filled: NDArray[np.uint64]  # a bit for each bucket, zero between calls
    sums: Floats  # [rank + 1, DEMAND to WEIGHT]: running sums over the buckets that are not empty, best first
    least_bits: Ints  # [rank]: the least rate that each of those buckets takes, shifted


def empty_load(commodities: int) -> Load:
    rate = np.zeros(commodities + 1, dtype=np.float32)
    return Load(
        commodity=np.zeros(commodities, dtype=np.int64),
        demand=np.zeros(commodities),
        price=np.zeros(commodities),
        weight=np.zeros(commodities),
        rate=rate,
        rate_bits=rate.view(np.int32),
        buckets=np.zeros((BUCKETS, 4)),
        is_filled=np.zeros(BUCKETS // 64, dtype=np.uint64),
        sums=np.zeros((BUCKETS + 1, 3)),
        least_bits=np.zeros(BUCKETS, dtype=np.int64),
    )


@inner_kernel
def gather(core: Core, demand: Floats, multipliers: Multipliers, link: int, side: int, loss: float, load: Load) -> int:
    """List the commodities that earn at this loss, and return their number."""
    inlet, outlet = core.ends[link, side], core.ends[link, 1 - side]
    count = 0
    if core.is_origin[outlet]:
        return 0
    fall = multipliers.reference_head[inlet] - multipliers.reference_head[outlet]
    tolls = multipliers.toll[link, side]
    for commodity in range(len(demand)):
        weight = multipliers.weight[commodity]
        price = tolls[commodity] + weight * fall
        if price > loss * weight:
            load.commodity[count] = commodity
            load.demand[count] = demand[commodity]
            load.price[count], load.weight[count] = price, weight
            count += 1
    return count


@vector_kernel
def rank(load: Load, count: int, loss: float) -> int:
    """Fill `sums` for this loss, and return the number of ranks."""
    earnings = flow = 0.0
    for item in range(count):
        earning = load.price[item] - loss * load.weight[item]
        load.rate[item] = np.float32(earning) / np.float32(load.demand[item] + _NO_FLOW)
        earnings += max(earning, 0.0)
        flow += load.demand[item] if earning > 0 else 0.0
    if earnings == 0:
        return 0
    load.rate[count] = earnings / (flow + _NO_FLOW)
    top = (load.rate_bits[count] >> _BUCKET_SHIFT) + BUCKETS // 2
    one = np.uint64(1)
    for item in range(count):
        if load.rate_bits[item] > 0:
            at = np.uint64(min(max(top - (load.rate_bits[item] >> _BUCKET_SHIFT), 0), BUCKETS - 1))
            load.is_filled[at >> np.uint64(6)] |= one << (at & np.uint64(63))
            load.buckets[at, DEMAND] += load.demand[item]
            load.buckets[at, PRICE] += load.price[item]
            load.buckets[at, WEIGHT] += load.weight[item]
    ranks = 0
    demand = price = weight = 0.0
    for word in range(len(load.is_filled)):
        bits = load.is_filled[word]
        load.is_filled[word] = 0
        while bits:
            at = np.uint64(64 * word) + trailing_zeros(bits)  # type: ignore[call-arg]
            bits &= bits - one
            demand += load.buckets[at, DEMAND]
            price += load.buckets[at, PRICE]
            weight += load.buckets[at, WEIGHT]
            load.buckets[at, DEMAND] = load.buckets[at, PRICE] = load.buckets[at, WEIGHT] = 0.0
            load.least_bits[ranks] = top - np.int64(at) if at < BUCKETS - 1 else 0
            ranks += 1
            load.sums[ranks, DEMAND], load.sums[ranks, PRICE], load.sums[ranks, WEIGHT] = demand, price, weight
    return ranks


@inner_kernel
def margin(sums: Floats, ranks: int, flow: float) -> tuple[int, float]:
    """How many ranks fit whole into a flow, and the share of the next that fits."""
    if sums[ranks, DEMAND] <= flow:
        return ranks, 0.0
    at = 0
    width = ranks
    while width > 1:
        half = width >> 1
        at += half * (sums[at + half, DEMAND] <= flow)
        width -= half
    return at, (flow - sums[at, DEMAND]) / (sums[at + 1, DEMAND] - sums[at, DEMAND])


@inner_kernel
def earned(sums: Floats, ranks: int, flow: float, loss: float) -> float:
    """The earnings of the best load that fits into a flow."""
    at, share = margin(sums, ranks, flow)
    whole = sums[at, PRICE] - loss * sums[at, WEIGHT]
    return whole if share == 0 else whole + share * (sums[at + 1, PRICE] - loss * sums[at + 1, WEIGHT] - whole)


@inner_kernel
def is_within(load: Load, item: int, at: int) -> bool:
    """Whether an item falls in the ranks up to and including `at`."""
    return bool(load.rate_bits[item] > 0 and load.rate_bits[item] >> _BUCKET_SHIFT >= load.least_bits[at])


@inner_kernel
def marginal_rate(load: Load, count: int, loss: float, flow: float) -> float:
    """The rate of the commodity that only just fits into a flow, or zero if all fit."""
    ranks = rank(load, count, loss)
    at, _ = margin(load.sums, ranks, flow)
    if at == ranks:
        return 0.0
    members = 0
    for item in range(count):  # sort the members of the marginal bucket, borrowing the commodities' places
        if is_within(load, item, at) and not (at > 0 and is_within(load, item, at - 1)):
            place = members
            members += 1
            while place > 0 and load.rate[load.commodity[place - 1]] < load.rate[item]:
                load.commodity[place] = load.commodity[place - 1]
                place -= 1
            load.commodity[place] = item
    unused = flow - load.sums[at, DEMAND]
    rate = 0.0
    for item in load.commodity[:members]:
        unused -= load.demand[item]
        rate = float(load.rate[item])
        if unused < 0:
            break
    return rate


@vector_kernel
def surplus(load: Load, count: int, loss: float, rate: float) -> float:
    """What the commodities earn beyond a rate for their flow. With rate times flow, it is more than any load earns."""
    total = 0.0
    for item in range(count):
        total += max(load.price[item] - loss * load.weight[item] - rate * load.demand[item], 0.0)
    return total
