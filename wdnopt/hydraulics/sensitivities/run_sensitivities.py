"""How a recorded run would respond to other pipes, to first order: its heads, flows and tank levels."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.epanet.recorder import Recording
from wdnopt.hydraulics.laws import CLOSED, KIND
from wdnopt.hydraulics.sensitivities import tangent_kernel as tangents
from wdnopt.hydraulics.sensitivities.model_data import ModelData
from wdnopt.hydraulics.sensitivities.pattern import Factors, empty_factors
from wdnopt.hydraulics.sensitivities.pump_cycles import no_cycles, shortest_cycles

NEAR_M = 1.0  # a limit with less slack counts as nearly binding. By trial.
RESILIENCE_STEPS = 4  # so many steps with the least index are active too
_ACTIVE_STEPS = 32  # each costs a factorisation, and a solve for each prediction. By trial.
_IDLE_M3_S = 1e-7  # a pipe that never carries more has no effect to speak of
# A level keeps within its tank, whatever its derivative says. Before the last period, its response to pushes of one
# in every pipe is capped at so many heights of the tank. By trial.
_LEVEL_SWING = 2.0
_NO_METER = tangents.Meter(np.zeros(0, dtype=np.int64), np.zeros((0, 0)), np.zeros(0))


class Options(NamedTuple):
    """By link and option."""

    push: Floats
    flow_factor: Floats  # the link's own flow, in units of its drive
    relative_push: Floats  # in units of what the link and its twin carry together


class Sensitivities:
    """Tank levels are followed through every period. Heads and flows are worked out only in the active steps.

    A *slot* is a place in `steps`. Pushes are by link, in units of each link's drive (see `tangent_kernel`).
    """

    def __init__(
        self,
        model: ModelData,
        recording: Recording,
        violation: Floats,
        worst_step: Ints,
        meter: tangents.Meter = _NO_METER,
    ) -> None:
        self.model, self.recording, self.design = model, recording, recording.design
        pattern = model.pattern
        links = np.arange(len(pattern.start))
        self.steps = _active_steps(recording, violation, worst_step, len(model.problem.load_cases))
        if model.system.resilience:
            self.steps = np.union1d(self.steps, np.argsort(-recording.shortfall)[:RESILIENCE_STEPS])
        self.head_m, self.flow_m3_s = recording.head_m[self.steps], recording.flow_m3_s[self.steps]
        self.is_unbuilt = model.system.laws[links, model.link_options(self.design), KIND] == CLOSED
        self.factors = [empty_factors(pattern) for _ in self.steps]
        self.drive, self.bypass = np.zeros((2, *self.flow_m3_s.shape))
        inverse = empty_factors(pattern)
        for slot, factors in enumerate(self.factors):
            tangents.factorise(pattern, model.links, self.head_m[slot], self.flow_m3_s[slot], factors)
            tangents.set_drives(pattern, self.is_unbuilt, self.head_m[slot], self.flow_m3_s[slot], self.drive[slot])
            tangents.bypass_shares(pattern, factors, inverse, self.bypass[slot])
        self.from_start = np.array([factors.from_start for factors in self.factors])
        self.from_end = np.array([factors.from_end for factors in self.factors])
        self._follow_tanks(inverse, meter)

    def _follow_tanks(self, factors: Factors, meter: tangents.Meter) -> None:
        """Set `level` by slot, tank and link; `filled_m` by tank, and its response `filling` by tank and link.

        Likewise `cycle_shortfall` and its response `cycling`, where the starts of pumps are limited, and the response
        `metered` of the cost of energy, by link.
        """
        model, recording = self.model, self.recording
        periods = len(recording.time_s)
        tanks, links, nodes = len(model.tanks), len(model.pattern.start), len(model.pattern.is_junction)
        case_times_s = [model.cases[case].time_s for case in recording.cases]
        period_of = np.append(np.arange(periods), np.searchsorted(recording.time_s, case_times_s).clip(0, periods - 1))
        kept, place = np.unique(period_of[self.steps], return_inverse=True)
        slot = np.full(periods, -1)
        slot[kept] = np.arange(len(kept))
        step_s = np.diff(recording.time_s, append=recording.time_s[-1]).astype(float)
        rise_m_s = recording.flow_m3_s[:periods] @ model.into_tank / model.tank_area_m2
        filling, cycling, level, change = np.zeros((4, tanks, links))
        potential, coupling = np.zeros((2, nodes, tanks))
        kept_level = np.zeros((len(kept), tanks, links))
        metered, drive = np.zeros((2, links))
        working = level, change, potential, coupling, drive, np.zeros((nodes, 1))
        found = tangents.Responses(kept_level, filling, cycling, metered, *working)
        cycles = no_cycles(periods, tanks)
        if tanks or len(meter.pumps):
            trigger = _triggers(model, recording, rise_m_s) if tanks else np.full(periods, -1)
            if tanks and (most_starts := model.problem.limits.max_pump_starts_per_day) < np.inf:
                pumped_m3_s = recording.flow_m3_s[:periods, model.pumps]
                cycles = shortest_cycles(recording.time_s, pumped_m3_s, rise_m_s, trigger, int(most_starts))
            course = tangents.Course(model.tanks, model.tank_area_m2, step_s, rise_m_s, trigger, slot, cycles.weight)
            head, flow = recording.head_m, recording.flow_m3_s
            tangents.follow_tanks(
                model.pattern, model.links, self.is_unbuilt, head, flow, course, meter, factors, found
            )
        found.kept_level[..., model.twins] = found.filling[:, model.twins] = 0.0  # their pipes are pushed for them
        height_m = np.diff(model.problem.network.tank_level_range_m[model.tanks])[:, 0].clip(1e-3)
        swing = np.abs(found.kept_level).sum(axis=2) / (_LEVEL_SWING * height_m)
        swing[kept == periods - 1] = 1.0
        found.kept_level[:] /= swing.clip(1)[..., None]
        self.level = found.kept_level[place]
        for at in np.flatnonzero(self.steps >= periods).tolist():  # a level that a load case states does not respond
            stated = [tank for tank, _ in model.cases[recording.cases[self.steps[at] - periods]].tank_levels_m]
            self.level[at, np.searchsorted(model.tanks, stated)] = 0.0
        self.filling = found.filling
        self.cycling = found.cycling
        self.metered = found.metered
        self.cycle_shortfall = cycles.shortfall
        self.filled_m = step_s @ rise_m_s.clip(0)

    def options(self, stiffness: Floats) -> Options:
        """What each option of each link amounts to, judged in the step in which the link carries most.

        With a `stiffness` of 1, flow goes round a narrowed pipe as it would if no other pipe changed. With more, the
        way round resists so many times as much, which allows for its being narrowed too.
        """
        model = self.model
        laws = model.system.laws
        links = np.arange(len(self.is_unbuilt))
        present = links, model.link_options(self.design)
        slot = np.abs(self.drive).argmax(axis=0)
        slot[model.twins] = slot[model.twinned]
        drive = np.abs(self.drive[slot, links])
        own_flow = np.abs(self.flow_m3_s[slot, links])
        loss = np.abs(self.head_m[slot, model.pattern.start] - self.head_m[slot, model.pattern.end])

        # A pipe stands for itself and its twin.
        share = np.ones(model.system.cost.shape)
        tangents.shares_beside_twins(laws, model.twinned, model.twins, own_flow, share)
        flow = own_flow / share[present]
        conductance = self.from_start[slot, links].clip(1e-9) / share[present]
        bypass = (1 - (1 - self.bypass[slot, links]) / share[present]).clip(1e-9, 1 - 1e-9)
        round_about = (1 - bypass) / bypass / conductance * np.where(self.is_unbuilt, 1.0, stiffness)
        push, carried = np.zeros(share.shape), np.zeros(share.shape)
        tangents.option_effects(laws, share, np.column_stack([flow, loss, conductance, round_about]), push, carried)
        push[model.twins] = 0.0
        new_flow = carried * share
        new_flow[model.twins] = (carried - new_flow)[model.twinned]

        is_live = ((model.system.decision >= 0) & (drive > _IDLE_M3_S))[:, None]
        per_drive = 1 / drive.clip(_IDLE_M3_S)[:, None]
        push = np.where(is_live, (push - push[present][:, None]) * per_drive, 0.0)
        flow_factor = (new_flow - new_flow[present][:, None]) * per_drive + ~self.is_unbuilt[:, None]
        return Options(push, np.where(is_live, flow_factor, 1.0), push * share[present][:, None])

    def predict(self, push: Floats) -> tuple[Floats, Floats]:
        """By slot, the changes of head at each node and of flow in each link."""
        pattern, tanks = self.model.pattern, self.model.tanks
        head = np.zeros(self.head_m.shape)
        head[:, tanks] = self.level @ push
        pushed = self.drive * push
        head += (self._flows(head, pushed) @ self.model.inflow) * pattern.is_junction
        for slot, factors in enumerate(self.factors):
            tangents.solve(pattern, factors.diagonal, factors.lower, factors.upper, head[slot].reshape(-1, 1))
        return head, self._flows(head, pushed)

    def _flows(self, head: Floats, pushed: Floats) -> Floats:
        pattern = self.model.pattern
        return self.from_start * head[:, pattern.start] - self.from_end * head[:, pattern.end] + pushed

    def gradients(self, slot: int, weights: Floats) -> Floats:
        """By link and column, the response of a weighted sum of heads. `weights` is by node and column."""
        pattern = self.model.pattern
        factors = self.factors[slot]
        tanks = self.model.tanks
        potential = weights * pattern.is_junction[:, None]
        tangents.solve(pattern, factors.diagonal, factors.upper, factors.lower, potential)
        across = potential[pattern.end] - potential[pattern.start]
        beside = self.model.tank_links
        into = self.model.into_tank[beside]
        conductance = np.where(into < 0, factors.from_start[beside, None], factors.from_end[beside, None])
        by_level = weights[tanks] - (into * conductance).T @ across[beside]
        return self.drive[slot, :, None] * across + self.level[slot].T @ by_level


def _active_steps(recording: Recording, violation: Floats, worst_step: Ints, first_fire: int) -> Ints:
    """The last period, every fire, and the steps in which limits come nearest to breaking or many pipes carry most."""
    count = len(recording.head_m)
    nearness = 1 / (NEAR_M - violation.clip(None, 0))
    score = np.bincount(worst_step, nearness**2 + violation.clip(0, 1) * 1e3 + (violation > 0) * 1e3, count)
    score = score + 1e-3 * np.bincount(worst_step[-recording.flow_m3_s.shape[1] :], minlength=count)
    score[len(recording.time_s) - 1] = np.inf
    fires = len(recording.time_s) + np.flatnonzero(recording.cases >= first_fire)
    score[fires] = np.inf
    return np.sort(np.argsort(-score, kind="stable")[: _ACTIVE_STEPS + len(fires)])


def _triggers(model: ModelData, recording: Recording, rise_m_s: Floats) -> Ints:
    """By period, the tank that passes a switching level as it ends, if links then open or shut; or else -1."""
    periods = len(recording.time_s)
    network = model.problem.network
    nodes, levels_m = map(np.array, zip(*model.switches, strict=True))
    tanks = np.searchsorted(model.tanks, nodes)
    is_shut = recording.flow_m3_s[:periods, model.switchable] == 0
    changes = np.flatnonzero((is_shut[1:] != is_shut[:-1]).any(axis=1))
    rise = rise_m_s[changes][:, tanks]
    past_m = recording.head_m[:, nodes][changes + 1] - network.elevation_m[nodes] - levels_m
    ago_s = past_m / np.where(np.abs(rise) > 1e-9, rise, np.nan)
    # EPANET rounds a step to whole seconds. A rule is looked at only now and then, so it acts some time after.
    ago_s = np.where((ago_s > -1.5) & (ago_s < np.diff(recording.time_s)[changes, None] - 1), np.abs(ago_s), np.inf)
    trigger = np.full(periods, -1)
    trigger[changes] = np.where(np.isfinite(ago_s.min(axis=1)), tanks[ago_s.argmin(axis=1)], -1)
    trigger[-2:] = -1  # the end of the run does not move
    return trigger
