"""The cheapest design that meets every limit according to one run's sensitivities, by constraint generation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.sizing.search.linear.knapsack_kernel import FORBIDDEN, empty_knapsack, sweep
from wdnopt.heuristics.sizing.search.linear.resilience_rows import resilience_rows
from wdnopt.hydraulics.sensitivities.run_sensitivities import NEAR_M, Sensitivities
from wdnopt.problems.sizing import Design


@dataclass(frozen=True)
class Parameters:
    """All by trial."""

    rounds: int = 4  # of solving, and then adding the rows that broke
    new_rows: int = 300  # the most that a round adds
    sweeps: int = 24
    # The penalty for a violation of a metre, in mean costs of a decision, at the first sweep and the last.
    # A higher one would buy any pipe, however dear, for the least help with a row that is stuck.
    # A lower one would narrow too much to come back from.
    weight_range: tuple[float, float] = (3.0, 1000.0)
    multiplier_step: float = 0.3  # of the usual update: one sweep is far from a minimum, and whole steps diverge
    steepest_m: float = 5.0  # a row on which one pipe can do more is scaled down, or it would hold all others fast
    margin_m: float = 5e-3  # a broken limit is repaired by so much more
    overshoot: float = 0.3  # and by this share more
    filling_m: float = 10.0  # what the loss of all of a tank's filling would weigh
    cycling_m: float = 10.0  # what it would weigh if a pump's cycles were too short by a factor of e
    kept_water: float = 0.3  # a tank keeps this share of what it holds in each step, less a few centimetres


PARAMETERS = Parameters()


class TrustRegion(NamedTuple):
    """How far a proposal trusts the sensitivities."""

    error: float  # each pipe's effect on a limit may be wrong by this share
    radius: float  # the greatest push, in units of the pipe's own flow
    filling: float  # the share of its rate of filling that a tank may lose
    stiffness: Floats  # [link] see `Sensitivities.options`
    cost: Floats  # [decision, option] as the proposal is to see it
    heeds_end_levels: bool = True
    overshoot: float = 1.0  # a factor on how much more than needed a broken limit is repaired


class _Rows(NamedTuple):
    """Some rows of a `Knapsack`, which says what the fields mean."""

    effect: Floats  # [row, decision]
    excess: Floats  # [row]
    owner: Ints  # [row]
    own: Floats  # [row, option]


def _flattening(effect: Floats) -> Floats:
    """By row, the factor that keeps it from being too steep."""
    return 1 / np.maximum(np.abs(effect).max(axis=1) / PARAMETERS.steepest_m, 1.0)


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
        self._model = model = sensitivities.model
        self._nodes = sensitivities.head_m.shape[1]
        self._low_m, self._high_m, self._limit_set = model.bounds(sensitivities.recording, sensitivities.steps)
        self._low_m[:, model.tanks] = self._least_tank_heads()
        push, self._flow_factor, relative_push = sensitivities.options(region.stiffness)
        self._push = push[model.leader]
        self._cost = np.where(self._allowed(relative_push[model.leader]), region.cost, FORBIDDEN)
        self._is_row = np.zeros((len(sensitivities.steps), 2 * self._nodes + len(push)), dtype=bool)
        self._sack = empty_knapsack(self._cost, self._push, sensitivities.design.copy())
        self._add_resilience()
        self._add_filling()
        self._add_cycling()

    def solve(self) -> Design:
        design = self._sensitivities.design
        choice = self._sack.choice  # the kernel changes it in place
        self._add_broken(self._violations(design) + NEAR_M)
        for _ in range(PARAMETERS.rounds):
            self._sack.multiplier[:] = 0.0
            self._descend(self._cost, np.geomspace(*PARAMETERS.weight_range, PARAMETERS.sweeps))
            if not self._add_broken(self._violations(choice)):
                break
        # What is still broken is met by taking changes back.
        for _ in range(PARAMETERS.rounds):
            weights = PARAMETERS.weight_range[1] * np.geomspace(1, 1000, PARAMETERS.sweeps // 3)
            self._descend(only_between(self._cost, design, choice), weights)
            if not self._add_broken(self._violations(choice)):
                break
        return choice

    def _descend(self, cost: Floats, weights: Floats) -> None:
        sack = self._sack._replace(cost=cost)
        free = np.flatnonzero((cost < FORBIDDEN).sum(axis=1) > 1)
        shift = np.zeros(len(sack.multiplier))
        owns = np.bincount(sack.owner[sack.owner >= 0], minlength=len(cost))
        typical = self._model.problem.cost(self._sensitivities.design) / len(cost) + 1e-9
        for weight in (typical * weights).tolist():
            sweep(sack, self._rng.permutation(free), owns, weight, shift)
            sack.multiplier[:] = np.maximum(sack.multiplier + PARAMETERS.multiplier_step * weight * sack.excess, 0.0)

    def _margin(self, excess: Floats) -> Floats:
        return self._region.overshoot * (PARAMETERS.margin_m + PARAMETERS.overshoot * excess.clip(0, 1))

    def _least_tank_heads(self) -> Floats:
        """By slot and tank. No limit need forbid an empty tank, but what follows is beyond the sensitivities."""
        tanks, problem = self._model.tanks, self._model.problem
        limit_m = self._low_m[:, tanks]
        if not self._region.heeds_end_levels:
            limit_m = (problem.tanks.min_level_m + problem.network.elevation_m)[tanks]
        bottom_m = problem.network.elevation_m[tanks] + problem.network.tank_level_range_m[tanks, 0]
        held_m = self._sensitivities.head_m[:, tanks] - bottom_m
        return np.maximum(limit_m, bottom_m + PARAMETERS.kept_water * held_m - 0.05)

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
        from_others = flow - sensitivities.drive * sensitivities.bypass * push
        flow = from_others * self._openness + sensitivities.drive * factor
        head += sensitivities.head_m
        most, weight = model.capacities(design)
        self._direction = np.sign(flow)
        return np.hstack([self._low_m - head, head - self._high_m, (np.abs(flow) - most[self._limit_set]) * weight])

    def _unowned(self, effect: Floats, excess: Floats) -> _Rows:
        return _Rows(effect, excess, np.full(len(excess), -1), np.zeros((len(excess), self._push.shape[1])))

    def _add(self, rows: _Rows) -> None:
        sack = self._sack
        self._sack = sack._replace(
            effect=np.ascontiguousarray(np.hstack([sack.effect, rows.effect.T])),
            error=np.append(sack.error, np.full(len(rows.owner), self._region.error)),
            owner=np.append(sack.owner, rows.owner),
            own=np.vstack([sack.own, rows.own]),
            excess=np.append(sack.excess, rows.excess),
            multiplier=np.append(sack.multiplier, np.zeros(len(rows.owner))),
        )

    def _add_resilience(self) -> None:
        """These rows come first, since the knapsack's `table` holds what uniformity does to them."""
        if rows := resilience_rows(self._sensitivities):
            excess = np.where(rows.excess > 0, rows.excess + self._margin(rows.excess), rows.excess)
            scale = _flattening(rows.effect)
            self._add(self._unowned(rows.effect * scale[:, None], excess * scale))
            table = rows.by_uniformity + self._region.error * np.abs(rows.by_uniformity)
            self._sack = self._sack._replace(table=table, table_share=scale)

    def _add_filling(self) -> None:
        """A row for each tank, which may lose only the trust region's share of its filling."""
        filling = self._sensitivities.filling
        filled_m = self._sensitivities.filled_m.clip(0.1)
        scale = PARAMETERS.filling_m / filled_m
        scale /= np.maximum(scale * np.abs(filling).max(axis=1) / PARAMETERS.steepest_m, 1.0)
        effect = self._model.members @ (-filling.T * scale)
        self._add(self._unowned(effect.T, -scale * filled_m * self._region.filling))

    def _add_cycling(self) -> None:
        """A row for each tank that switches a pump whose starts are limited. `pump_cycles` says what it measures."""
        sensitivities = self._sensitivities
        if len(tanks := np.flatnonzero(np.isfinite(sensitivities.cycle_shortfall))):
            effect = PARAMETERS.cycling_m * (self._model.members @ sensitivities.cycling[tanks].T).T
            excess = PARAMETERS.cycling_m * sensitivities.cycle_shortfall[tanks]
            excess = np.where(excess > 0, excess + self._margin(excess), excess)
            scale = _flattening(effect)
            self._add(self._unowned(effect * scale[:, None], excess * scale))

    def _add_broken(self, violations: Floats) -> bool:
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
        effect, excess, owner, own = (np.concatenate(part) for part in zip(*parts, strict=True))
        # Bring their excess from the recorded design to the choice at hand.
        choice = self._sack.choice
        push = self._push[np.arange(len(choice)), choice]
        doubt = self._region.error * np.abs(effect) @ np.abs(push)
        excess += effect @ push + doubt + own[np.arange(len(own)), choice[owner]]
        self._add(_Rows(effect, excess, owner, own))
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

    def _rows(self, slot: int, columns: Ints) -> _Rows:
        """For these limits in one slot, with their excess under the recorded design."""
        sensitivities, model, nodes = self._sensitivities, self._model, self._nodes
        by_head = np.zeros((nodes, len(columns)))  # each row is first stated as a sum of heads
        _, excess, owner, own = self._unowned(by_head.T, np.zeros(len(columns)))
        for row, column in enumerate(columns.tolist()):
            if column < nodes:
                by_head[column, row] = -1.0
                excess[row] = self._low_m[slot, column] - sensitivities.head_m[slot, column]
            elif column < 2 * nodes:
                by_head[column - nodes, row] = 1.0
                excess[row] = sensitivities.head_m[slot, column - nodes] - self._high_m[slot, column - nodes]
            else:  # a link's flow follows the heads at its ends, and its own option sets its limit too
                link = column - 2 * nodes
                sign = self._direction[slot, link]
                weight = model.capacities(sensitivities.design)[1][link]
                share = sign * weight * self._openness[link]
                by_head[model.pattern.start[link], row] = share * sensitivities.from_start[slot, link]
                by_head[model.pattern.end[link], row] = -share * sensitivities.from_end[slot, link]
                carried = sign * sensitivities.drive[slot, link] * self._flow_factor[link]
                most = model.system.max_flow_m3_s[self._limit_set[slot], link]
                by_option = ((carried - most) * weight).clip(-1e3, 1e3)
                excess[row] = by_option[model.link_options(sensitivities.design)[link]]
                owner[row] = model.system.decision[link]
                if owner[row] >= 0:
                    own[row] = by_option - excess[row]
        effect = (model.members @ sensitivities.gradients(slot, by_head)).T
        effect[np.flatnonzero(owner >= 0), owner[owner >= 0]] = 0.0
        excess = np.where(excess > 1e-6, excess + self._margin(excess), excess)
        scale = _flattening(effect)
        return _Rows(effect * scale[:, None], excess * scale, owner, own * scale[:, None])
