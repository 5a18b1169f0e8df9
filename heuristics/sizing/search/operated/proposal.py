"""The cheapest design that meets every limit according to one run's linear response."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.sizing.search.operated import tuning
from wdnopt.heuristics.sizing.search.operated.knapsack_kernel import FORBIDDEN, Knapsack, sweep
from wdnopt.heuristics.sizing.search.operated.resilience_rows import ResilienceRows, resilience_rows
from wdnopt.heuristics.sizing.search.operated.response import Response
from wdnopt.problems.sizing import Design


class Daring(NamedTuple):
    """How far a proposal trusts the response."""

    doubt: float  # each pipe's effect on a limit may be wrong by this share
    reach: float  # the greatest push, in units of the pipe's own flow
    filling: float  # the share of its rate of filling that a tank may lose
    stiffness: Floats  # by link; see `Response.options`
    cost: Floats  # by decision and option, as the proposal is to see it
    heeds_end_levels: bool = True


class Proposal:
    """Limits become rows of the knapsack only once a choice has broken them, since few of them ever bind.

    A limit has a slot and a column. The columns are those of `Plant.tightest`.
    """

    def __init__(self, response: Response, daring: Daring, rng: np.random.Generator) -> None:
        self._response, self._daring, self._rng = response, daring, rng
        plant, design, network = response.plant, response.design, response.plant.problem.network
        self._plant, self._nodes = plant, response.head_m.shape[1]
        self._low_m, self._high_m, self._limit_set = plant.bounds(response.recording, response.steps)
        if not daring.heeds_end_levels:
            self._low_m[:, plant.tanks] = (plant.problem.tanks.min_level_m + network.elevation_m)[plant.tanks]
        self._keep_water_in_tanks()
        push, self._flow_factor = response.options(daring.stiffness)
        self._push = push[plant.leader]
        self._cost = np.where(self._allowed(), daring.cost, FORBIDDEN)
        self._is_row = np.zeros((len(response.steps), 2 * self._nodes + len(push)), dtype=bool)
        tanks = len(plant.tanks)
        scale = tuning.FILLING_M / response.filled_m.clip(0.1)
        scale /= np.maximum(scale * np.abs(response.filling).max(axis=1) / tuning.STEEPEST_M, 1.0)
        self._sack = Knapsack(
            self._cost,
            self._push,
            np.ascontiguousarray(plant.members @ (-response.filling.T * scale)),
            np.full(tanks, daring.doubt),
            np.full(tanks, -1),
            np.zeros((tanks, push.shape[1])),
            -scale * response.filled_m.clip(0.1) * daring.filling,
            np.zeros(tanks),
            design.copy(),
            np.zeros((0, 0)),
            np.zeros(0),
        )
        if rows := resilience_rows(response):
            self._put_first(rows)

    def _put_first(self, rows: ResilienceRows) -> None:
        sack, count = self._sack, len(rows.excess)
        excess = rows.excess + (rows.excess > 0) * (tuning.MARGIN_M + tuning.OVERSHOOT * rows.excess.clip(0, 1))
        scale = 1 / np.maximum(np.abs(rows.effect).max(axis=1) / tuning.STEEPEST_M, 1.0)
        self._sack = sack._replace(
            effect=np.ascontiguousarray(np.hstack([rows.effect.T * scale, sack.effect])),
            doubt=np.append(np.full(count, self._daring.doubt), sack.doubt),
            owner=np.append(np.full(count, -1), sack.owner),
            own=np.vstack([np.zeros((count, sack.own.shape[1])), sack.own]),
            excess=np.append(excess * scale, sack.excess),
            price=np.append(np.zeros(count), sack.price),
            table=rows.by_uniformity + self._daring.doubt * np.abs(rows.by_uniformity),
            table_share=scale,
        )

    def solve(self) -> Design:
        design = self._response.design
        self._add_rows(self._breaches(design) + tuning.NEAR_M)
        for _ in range(tuning.ROUNDS):
            self._sack.price[:] = 0.0
            self._settle(self._cost, np.geomspace(tuning.SOFTEST, tuning.HARDEST, tuning.SWEEPS))
            if not self._add_rows(self._breaches(self._sack.choice)):
                break
        # What is still broken is met by taking changes back.
        for _ in range(tuning.ROUNDS):
            options, choice = np.arange(self._cost.shape[1]), self._sack.choice
            is_between = (options - design[:, None]) * (options - choice[:, None]) <= 0
            hardnesses = np.geomspace(tuning.HARDEST, tuning.RETREAT_HARDEST, tuning.RETREAT_SWEEPS)
            self._settle(np.where(is_between, self._cost, FORBIDDEN), hardnesses)
            if not self._add_rows(self._breaches(choice)):
                break
        return self._sack.choice

    def _settle(self, cost: Floats, hardnesses: Floats) -> None:
        sack = self._sack._replace(cost=cost)
        free, room = np.flatnonzero((cost < FORBIDDEN).sum(axis=1) > 1), np.zeros(len(sack.price))
        owns = np.bincount(sack.owner[sack.owner >= 0], minlength=len(cost))
        typical = self._plant.problem.cost(self._response.design) / len(cost) + 1e-9
        for hardness in (typical * hardnesses).tolist():
            sweep(sack, self._rng.permutation(free), owns, hardness, room)
            sack.price[:] = np.maximum(sack.price + tuning.PRICE_STEP * hardness * sack.excess, 0.0)

    def _keep_water_in_tanks(self) -> None:
        """No limit need forbid an empty tank, but what follows from one is beyond the linear response."""
        tanks, network = self._plant.tanks, self._plant.problem.network
        bottom_m = network.elevation_m[tanks] + network.tank_level_range_m[tanks, 0]
        held_m = self._response.head_m[:, tanks] - bottom_m
        self._low_m[:, tanks] = np.maximum(
            self._low_m[:, tanks], bottom_m + tuning.KEPT_WATER * held_m - tuning.KEPT_ROOM_M
        )

    def _allowed(self) -> Bools:
        """By decision and option: within reach, and wide enough for the flow that it would carry."""
        response, plant = self._response, self._plant
        design, options = response.design, np.arange(self._push.shape[1])
        too_fast = np.zeros(self._flow_factor.shape, dtype=bool)
        periods = len(response.recording.time_s)
        for limit_set in np.unique(self._limit_set):
            peak = np.abs(response.drive[self._limit_set == limit_set]).max(axis=0)
            if limit_set == self._limit_set[0]:
                peak = np.maximum(peak, np.abs(response.recording.flow_m3_s[:periods]).max(axis=0))
            too_fast |= peak[:, None] * self._flow_factor > plant.system.max_flow_m3_s[limit_set]
        is_smaller = options < design[:, None]
        is_barred = is_smaller & ((plant.members @ too_fast > 0) | (self._push < -self._daring.reach))
        is_barred |= (options < plant.problem.smallest[:, None]) & (options != design[:, None])
        return ~is_barred & (options < plant.problem.option_count[:, None])

    def _breaches(self, design: Design) -> Floats:
        """By slot and column, as the response predicts them."""
        response, plant = self._response, self._plant
        push = self._push[np.arange(len(design)), design] @ plant.members
        head, flow = response.predict(push)
        factor = self._flow_factor[np.arange(len(push)), plant.link_options(design)]
        # A narrowed pipe takes less of what the other changes send its way, as it does of its own flow.
        self._openness = np.minimum(factor, 1.0)
        flow = (flow - response.drive * response.bypass * push) * self._openness + response.drive * factor
        head += response.head_m
        most, weight = plant.capacities(design)
        self._direction = np.sign(flow)
        return np.hstack([self._low_m - head, head - self._high_m, (np.abs(flow) - most[self._limit_set]) * weight])

    def _add_rows(self, breaches: Floats) -> bool:
        """Add the worst slot of the limits that are broken most. Say whether there was any."""
        breaches = np.where(self._is_row, -np.inf, breaches)
        slots, worst = breaches.argmax(axis=0), breaches.max(axis=0)
        columns = np.flatnonzero(worst > 1e-6)
        if not len(columns):
            return False
        columns = self._local_peaks(columns, worst)
        slots = slots[columns]
        self._is_row[slots, columns] = True
        parts = [self._rows(slot, columns[slots == slot]) for slot in np.unique(slots).tolist()]
        effect, owner, own, excess = (np.concatenate(part) for part in zip(*parts, strict=True))
        sack = self._sack
        push, doubt = self._push[np.arange(len(sack.choice)), sack.choice], self._daring.doubt
        excess += effect @ push + doubt * np.abs(effect) @ np.abs(push) + own[np.arange(len(own)), sack.choice[owner]]
        self._sack = sack._replace(
            effect=np.ascontiguousarray(np.hstack([sack.effect, effect.T])),
            doubt=np.append(sack.doubt, np.full(len(owner), doubt)),
            owner=np.append(sack.owner, owner),
            own=np.vstack([sack.own, own]),
            excess=np.append(sack.excess, excess),
            price=np.append(sack.price, np.zeros(len(owner))),
        )
        return True

    def _local_peaks(self, columns: Ints, worst: Floats) -> Ints:
        """Drop the junctions that have a worse neighbour, whose row will most likely serve for both."""
        pattern, nodes = self._plant.pattern, self._nodes
        start, end = pattern.start[pattern.entry_of >= 0], pattern.end[pattern.entry_of >= 0]
        is_peak = np.ones(len(worst), dtype=bool)
        for first in (0, nodes):
            is_peak[first + np.where(worst[first + start] < worst[first + end], start, end)] = False
        order = np.lexsort((-worst[columns], ~is_peak[columns]))
        return columns[order[: max(min(is_peak[columns].sum(), tuning.NEW_ROWS), 10)]]

    def _rows(self, slot: int, columns: Ints) -> tuple[Floats, Ints, Floats, Floats]:
        """For these limits in one slot: `effect` by row and decision, `owner`, `own`, and the excess with no change."""
        response, plant, nodes = self._response, self._plant, self._nodes
        weights, excess = np.zeros((nodes, len(columns))), np.zeros(len(columns))
        owner, own = np.full(len(columns), -1), np.zeros((len(columns), self._push.shape[1]))
        for row, column in enumerate(columns.tolist()):
            if column < 2 * nodes:
                node, sign = column % nodes, -1.0 if column < nodes else 1.0
                limit_m = (self._low_m if column < nodes else self._high_m)[slot, node]
                weights[node, row], excess[row] = sign, sign * (response.head_m[slot, node] - limit_m)
                continue
            link = column - 2 * nodes
            decision, sign = plant.system.decision[link], self._direction[slot, link]
            weight = plant.capacities(response.design)[1][link]
            share = sign * weight * self._openness[link]
            weights[plant.pattern.start[link], row] = share * response.from_start[slot, link]
            weights[plant.pattern.end[link], row] = -share * response.from_end[slot, link]
            carried = sign * response.drive[slot, link] * self._flow_factor[link]
            by_option = ((carried - plant.system.max_flow_m3_s[self._limit_set[slot], link]) * weight).clip(-1e3, 1e3)
            present = by_option[response.design[decision] if decision >= 0 else 0]
            excess[row] = present
            if decision >= 0:
                owner[row], own[row] = decision, by_option - present
        effect = (plant.members @ response.gradients(slot, weights)).T
        effect[np.flatnonzero(owner >= 0), owner[owner >= 0]] = 0.0
        excess += (excess > 1e-6) * (tuning.MARGIN_M + tuning.OVERSHOOT * excess.clip(0, 1))
        scale = 1 / np.maximum(np.abs(effect).max(axis=1) / tuning.STEEPEST_M, 1.0)
        return effect * scale[:, None], owner, own * scale[:, None], excess * scale
