"""The cheapest design that meets every limit according to one run's sensitivities."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.sizing.search.linear.knapsack_kernel import FORBIDDEN, Knapsack, sweep
from wdnopt.heuristics.sizing.search.linear.resilience_rows import ResilienceRows, resilience_rows
from wdnopt.hydraulics.sensitivities.run_sensitivities import NEAR_M, Sensitivities
from wdnopt.problems.sizing import Design


@dataclass(frozen=True)
class Parameters:
    """All by trial."""

    rounds: int = 4  # of solving, and then adding the rows that broke
    new_rows: int = 300  # the most that a round adds
    sweeps: int = 24
    # The penalty for a violation of a metre, in mean costs of a decision, at the first sweep and the last.
    # A harder one would buy any pipe, however dear, for the least help with a row that is stuck.
    # A softer one would narrow too much to come back from.
    hardness: tuple[float, float] = (3.0, 1000.0)
    multiplier_step: float = 0.3  # of the usual update: one sweep is far from a minimum, and whole steps diverge
    steepest_m: float = 5.0  # a row on which one pipe can do more is scaled down, or it would hold all others fast
    margin_m: float = 5e-3  # a broken limit is repaired by so much more
    overshoot: float = 0.3  # and by this share more
    filling_m: float = 10.0  # what the loss of all of a tank's filling would weigh
    kept_water: float = 0.3  # a tank keeps this share of what it holds in each step, less a few centimetres


PARAMETERS = Parameters()


class TrustRegion(NamedTuple):
    """How far a proposal trusts the sensitivities."""

    error: float  # each pipe's effect on a limit may be wrong by this share
    radius: float  # the greatest push, in units of the pipe's own flow
    filling: float  # the share of its rate of filling that a tank may lose
    stiffness: Floats  # by link; see `Sensitivities.options`
    cost: Floats  # by decision and option, as the proposal is to see it
    heeds_end_levels: bool = True
    overshoot: float = 1.0  # a factor on how much more than needed a broken limit is repaired


def only_between(cost: Floats, one: Design, other: Design) -> Floats:
    """Forbid every option that does not lie between those of two designs."""
    options = np.arange(cost.shape[1])
    return np.where((options - one[:, None]) * (options - other[:, None]) <= 0, cost, FORBIDDEN)


class Proposal:
    """Limits become rows of the knapsack only once a choice has broken them, since few of them ever bind.

    A limit has a slot and a column. The columns are those of `ModelData.tightest`.
    """

    def __init__(self, sensitivities: Sensitivities, region: TrustRegion, rng: np.random.Generator) -> None:
        self._sensitivities, self._region, self._rng = sensitivities, region, rng
        model, design, network = sensitivities.model, sensitivities.design, sensitivities.model.problem.network
        self._model = model
        self._nodes = sensitivities.head_m.shape[1]
        self._low_m, self._high_m, self._limit_set = model.bounds(sensitivities.recording, sensitivities.steps)
        if not region.heeds_end_levels:
            self._low_m[:, model.tanks] = (model.problem.tanks.min_level_m + network.elevation_m)[model.tanks]
        self._keep_water_in_tanks()
        push, self._flow_factor, relative_push = sensitivities.options(region.stiffness)
        self._push = push[model.leader]
        self._cost = np.where(self._allowed(relative_push[model.leader]), region.cost, FORBIDDEN)
        self._is_row = np.zeros((len(sensitivities.steps), 2 * self._nodes + len(push)), dtype=bool)
        tanks = len(model.tanks)
        scale = PARAMETERS.filling_m / sensitivities.filled_m.clip(0.1)
        scale /= np.maximum(scale * np.abs(sensitivities.filling).max(axis=1) / PARAMETERS.steepest_m, 1.0)
        self._sack = Knapsack(
            self._cost,
            self._push,
            np.ascontiguousarray(model.members @ (-sensitivities.filling.T * scale)),
            np.full(tanks, region.error),
            np.full(tanks, -1),
            np.zeros((tanks, push.shape[1])),
            -scale * sensitivities.filled_m.clip(0.1) * region.filling,
            np.zeros(tanks),
            design.copy(),
            np.zeros((0, 0)),
            np.zeros(0),
        )
        if rows := resilience_rows(sensitivities):
            self._put_first(rows)

    def _put_first(self, rows: ResilienceRows) -> None:
        sack = self._sack
        count = len(rows.excess)
        excess = rows.excess + (rows.excess > 0) * self._margin(rows.excess)
        scale = 1 / np.maximum(np.abs(rows.effect).max(axis=1) / PARAMETERS.steepest_m, 1.0)
        self._sack = sack._replace(
            effect=np.ascontiguousarray(np.hstack([rows.effect.T * scale, sack.effect])),
            error=np.append(np.full(count, self._region.error), sack.error),
            owner=np.append(np.full(count, -1), sack.owner),
            own=np.vstack([np.zeros((count, sack.own.shape[1])), sack.own]),
            excess=np.append(excess * scale, sack.excess),
            multiplier=np.append(np.zeros(count), sack.multiplier),
            table=rows.by_uniformity + self._region.error * np.abs(rows.by_uniformity),
            table_share=scale,
        )

    def solve(self) -> Design:
        design = self._sensitivities.design
        self._add_rows(self._violations(design) + NEAR_M)
        for _ in range(PARAMETERS.rounds):
            self._sack.multiplier[:] = 0.0
            self._descend(self._cost, np.geomspace(*PARAMETERS.hardness, PARAMETERS.sweeps))
            if not self._add_rows(self._violations(self._sack.choice)):
                break
        # What is still broken is met by taking changes back.
        for _ in range(PARAMETERS.rounds):
            choice = self._sack.choice
            hardnesses = PARAMETERS.hardness[1] * np.geomspace(1, 1000, PARAMETERS.sweeps // 3)
            self._descend(only_between(self._cost, design, choice), hardnesses)
            if not self._add_rows(self._violations(choice)):
                break
        return self._sack.choice

    def _descend(self, cost: Floats, hardnesses: Floats) -> None:
        sack = self._sack._replace(cost=cost)
        free = np.flatnonzero((cost < FORBIDDEN).sum(axis=1) > 1)
        shift = np.zeros(len(sack.multiplier))
        owns = np.bincount(sack.owner[sack.owner >= 0], minlength=len(cost))
        typical = self._model.problem.cost(self._sensitivities.design) / len(cost) + 1e-9
        for hardness in (typical * hardnesses).tolist():
            sweep(sack, self._rng.permutation(free), owns, hardness, shift)
            sack.multiplier[:] = np.maximum(sack.multiplier + PARAMETERS.multiplier_step * hardness * sack.excess, 0.0)

    def _margin(self, excess: Floats) -> Floats:
        return self._region.overshoot * (PARAMETERS.margin_m + PARAMETERS.overshoot * excess.clip(0, 1))

    def _keep_water_in_tanks(self) -> None:
        """No limit need forbid an empty tank, but what follows from one is beyond the sensitivities."""
        tanks, network = self._model.tanks, self._model.problem.network
        bottom_m = network.elevation_m[tanks] + network.tank_level_range_m[tanks, 0]
        held_m = self._sensitivities.head_m[:, tanks] - bottom_m
        self._low_m[:, tanks] = np.maximum(self._low_m[:, tanks], bottom_m + PARAMETERS.kept_water * held_m - 0.05)

    def _allowed(self, relative_push: Floats) -> Bools:
        """By decision and option: within the trust region, and wide enough for the flow that it would carry."""
        sensitivities, model = self._sensitivities, self._model
        design = sensitivities.design
        options = np.arange(self._push.shape[1])
        too_fast = np.zeros(self._flow_factor.shape, dtype=bool)
        periods = len(sensitivities.recording.time_s)
        for limit_set in np.unique(self._limit_set):
            peak = np.abs(sensitivities.drive[self._limit_set == limit_set]).max(axis=0)
            if limit_set == self._limit_set[0]:
                peak = np.maximum(peak, np.abs(sensitivities.recording.flow_m3_s[:periods]).max(axis=0))
            too_fast |= peak[:, None] * self._flow_factor > model.system.max_flow_m3_s[limit_set]
        too_fast[model.twinned] |= too_fast[model.twins]
        is_smaller = options < design[:, None]
        is_barred = is_smaller & ((model.members @ too_fast > 0) | (relative_push < -self._region.radius))
        is_barred |= (options < model.problem.smallest[:, None]) & (options != design[:, None])
        return ~is_barred & (options < model.problem.option_count[:, None])

    def _violations(self, design: Design) -> Floats:
        """By slot and column, as the sensitivities predict them."""
        sensitivities, model = self._sensitivities, self._model
        push = self._push[np.arange(len(design)), design] @ model.members
        head, flow = sensitivities.predict(push)
        factor = self._flow_factor[np.arange(len(push)), model.link_options(design)]
        # A narrowed pipe takes less of what the other changes send its way, as it does of its own flow.
        self._openness = np.minimum(factor, 1.0)
        flow = (
            flow - sensitivities.drive * sensitivities.bypass * push
        ) * self._openness + sensitivities.drive * factor
        head += sensitivities.head_m
        most, weight = model.capacities(design)
        self._direction = np.sign(flow)
        return np.hstack([self._low_m - head, head - self._high_m, (np.abs(flow) - most[self._limit_set]) * weight])

    def _add_rows(self, violations: Floats) -> bool:
        """Add the worst slot of the limits that are broken most. Say whether there was any."""
        violations = np.where(self._is_row, -np.inf, violations)
        slots, worst = violations.argmax(axis=0), violations.max(axis=0)
        columns = np.flatnonzero(worst > 1e-6)
        if not len(columns):
            return False
        columns = self._local_peaks(columns, worst)
        slots = slots[columns]
        self._is_row[slots, columns] = True
        parts = [self._rows(slot, columns[slots == slot]) for slot in np.unique(slots).tolist()]
        effect, owner, own, excess = (np.concatenate(part) for part in zip(*parts, strict=True))
        sack = self._sack
        push = self._push[np.arange(len(sack.choice)), sack.choice]
        error = self._region.error
        excess += effect @ push + error * np.abs(effect) @ np.abs(push) + own[np.arange(len(own)), sack.choice[owner]]
        self._sack = sack._replace(
            effect=np.ascontiguousarray(np.hstack([sack.effect, effect.T])),
            error=np.append(sack.error, np.full(len(owner), error)),
            owner=np.append(sack.owner, owner),
            own=np.vstack([sack.own, own]),
            excess=np.append(sack.excess, excess),
            multiplier=np.append(sack.multiplier, np.zeros(len(owner))),
        )
        return True

    def _local_peaks(self, columns: Ints, worst: Floats) -> Ints:
        """Drop the junctions that have a worse neighbour, whose row will most likely serve for both."""
        pattern, nodes = self._model.pattern, self._nodes
        start, end = pattern.start[pattern.entry_of >= 0], pattern.end[pattern.entry_of >= 0]
        is_peak = np.ones(len(worst), dtype=bool)
        for first in (0, nodes):
            is_peak[first + np.where(worst[first + start] < worst[first + end], start, end)] = False
        order = np.lexsort((-worst[columns], ~is_peak[columns]))
        return columns[order[: max(min(is_peak[columns].sum(), PARAMETERS.new_rows), 10)]]

    def _rows(self, slot: int, columns: Ints) -> tuple[Floats, Ints, Floats, Floats]:
        """For these limits in one slot: `effect` by row and decision, `owner`, `own`, and the excess with no change."""
        sensitivities, model, nodes = self._sensitivities, self._model, self._nodes
        weights = np.zeros((nodes, len(columns)))
        excess = np.zeros(len(columns))
        owner = np.full(len(columns), -1)
        own = np.zeros((len(columns), self._push.shape[1]))
        for row, column in enumerate(columns.tolist()):
            if column < 2 * nodes:
                node = column % nodes
                sign = -1.0 if column < nodes else 1.0
                limit_m = (self._low_m if column < nodes else self._high_m)[slot, node]
                weights[node, row] = sign
                excess[row] = sign * (sensitivities.head_m[slot, node] - limit_m)
                continue
            link = column - 2 * nodes
            decision = model.system.decision[link]
            sign = self._direction[slot, link]
            weight = model.capacities(sensitivities.design)[1][link]
            share = sign * weight * self._openness[link]
            weights[model.pattern.start[link], row] = share * sensitivities.from_start[slot, link]
            weights[model.pattern.end[link], row] = -share * sensitivities.from_end[slot, link]
            carried = sign * sensitivities.drive[slot, link] * self._flow_factor[link]
            by_option = ((carried - model.system.max_flow_m3_s[self._limit_set[slot], link]) * weight).clip(-1e3, 1e3)
            present = by_option[sensitivities.design[decision] if decision >= 0 else 0]
            excess[row] = present
            if decision >= 0:
                owner[row] = decision
                own[row] = by_option - present
        effect = (model.members @ sensitivities.gradients(slot, weights)).T
        effect[np.flatnonzero(owner >= 0), owner[owner >= 0]] = 0.0
        excess += (excess > 1e-6) * self._margin(excess)
        scale = 1 / np.maximum(np.abs(effect).max(axis=1) / PARAMETERS.steepest_m, 1.0)
        return effect * scale[:, None], owner, own * scale[:, None], excess * scale
