"""How a recorded run would respond to other pipes, to first order: its heads, flows and tank levels."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.sizing.search.operated import tangent_kernel as tangents
from wdnopt.heuristics.sizing.search.operated import tuning
from wdnopt.heuristics.sizing.search.operated.elimination import Factors, empty_factors
from wdnopt.heuristics.sizing.search.operated.plant import Plant
from wdnopt.hydraulics.epanet.recorder import Recording
from wdnopt.hydraulics.laws import CLOSED, KIND


class Response:
    """Tank levels are followed through every period. Heads and flows are worked out only in the watched steps.

    A *slot* is a place in `steps`. Pushes are by link, in units of each link's drive (see `tangent_kernel`).
    """

    def __init__(self, plant: Plant, recording: Recording, breach: Floats, worst_step: Ints) -> None:
        self.plant, self.recording, self.design = plant, recording, recording.design
        pattern, links = plant.pattern, np.arange(len(plant.pattern.start))
        self.steps = _watched_steps(recording, breach, worst_step, len(plant.problem.load_cases))
        if plant.system.resilience:
            self.steps = np.union1d(self.steps, np.argsort(-recording.shortfall)[: tuning.RESILIENCE_STEPS])
        self.head_m, self.flow_m3_s = recording.head_m[self.steps], recording.flow_m3_s[self.steps]
        self.is_unbuilt = plant.system.laws[links, plant.link_options(self.design), KIND] == CLOSED
        self.factors = [empty_factors(pattern) for _ in self.steps]
        self.drive, self.bypass = np.zeros((2, *self.flow_m3_s.shape))
        inverse = empty_factors(pattern)
        for slot, factors in enumerate(self.factors):
            tangents.factorise(pattern, plant.links, self.head_m[slot], self.flow_m3_s[slot], factors)
            tangents.set_drives(pattern, self.is_unbuilt, self.head_m[slot], self.flow_m3_s[slot], self.drive[slot])
            tangents.bypass_shares(pattern, factors, inverse, self.bypass[slot])
        self.from_start = np.array([factors.from_start for factors in self.factors])
        self.from_end = np.array([factors.from_end for factors in self.factors])
        self._follow_tanks(inverse)

    def _follow_tanks(self, factors: Factors) -> None:
        """Set `level` by slot, tank and link; `filled_m` by tank, and its response `filling` by tank and link."""
        plant, recording, periods = self.plant, self.recording, len(self.recording.time_s)
        tanks, links, nodes = len(plant.tanks), len(plant.pattern.start), len(plant.pattern.is_junction)
        case_times_s = [plant.cases[case].time_s for case in recording.cases]
        period_of = np.append(np.arange(periods), np.searchsorted(recording.time_s, case_times_s).clip(0, periods - 1))
        kept, place = np.unique(period_of[self.steps], return_inverse=True)
        slot = np.full(periods, -1)
        slot[kept] = np.arange(len(kept))
        step_s = np.diff(recording.time_s, append=recording.time_s[-1]).astype(float)
        rise_m_s = recording.flow_m3_s[:periods] @ plant.into_tank / plant.tank_area_m2
        filling, level, change = np.zeros((3, tanks, links))
        potential, coupling = np.zeros((2, nodes, tanks))
        watched = np.zeros((len(kept), tanks, links))
        found = tangents.Responses(watched, filling, level, change, potential, coupling, np.zeros(links))
        if tanks:
            trigger = _triggers(plant, recording, rise_m_s)
            course = tangents.Course(plant.tanks, plant.tank_area_m2, step_s, rise_m_s, trigger, slot)
            head, flow = recording.head_m, recording.flow_m3_s
            tangents.follow_tanks(plant.pattern, plant.links, self.is_unbuilt, head, flow, course, factors, found)
        height_m = np.diff(plant.problem.network.tank_level_range_m[plant.tanks])[:, 0].clip(1e-3)
        swing = np.abs(found.watched).sum(axis=2) / (tuning.LEVEL_SWING * height_m)
        swing[kept == periods - 1] = 1.0
        found.watched[:] /= swing.clip(1)[..., None]
        self.level, self.filling, self.filled_m = found.watched[place], found.filling, step_s @ rise_m_s.clip(0)

    def options(self, stiffness: Floats) -> tuple[Floats, Floats]:
        """By link and option, its push, and the factor by which the link's own flow changes.

        With a `stiffness` of 1, flow goes round a narrowed pipe as it would if no other pipe changed. With more, the
        way round resists so many times as much, which allows for its being narrowed too.
        """
        plant, links = self.plant, np.arange(len(self.is_unbuilt))
        slot = np.abs(self.drive).argmax(axis=0)
        flow, bypass = np.abs(self.flow_m3_s[slot, links]), self.bypass[slot, links].clip(1e-9, 1 - 1e-9)
        loss = np.abs(self.head_m[slot, plant.pattern.start] - self.head_m[slot, plant.pattern.end])
        conductance, drive = self.from_start[slot, links].clip(1e-9), np.abs(self.drive[slot, links])
        round_about = (1 - bypass) / bypass / conductance * np.where(self.is_unbuilt, 1.0, stiffness)
        push, new_flow = np.zeros((2, *plant.system.cost.shape))
        tangents.option_effects(
            plant.system.laws, np.column_stack([flow, loss, conductance, round_about]), push, new_flow
        )
        present = links, plant.link_options(self.design)
        is_live = ((plant.system.decision >= 0) & (drive > tuning.IDLE_M3_S))[:, None]
        scale = 1 / drive.clip(tuning.IDLE_M3_S)[:, None]
        push, new_flow = (push - push[present][:, None]) * scale, (new_flow - new_flow[present][:, None]) * scale
        return np.where(is_live, push, 0.0), np.where(is_live, new_flow + ~self.is_unbuilt[:, None], 1.0)

    def predict(self, push: Floats) -> tuple[Floats, Floats]:
        """By slot, the changes of head at each node and of flow in each link."""
        pattern, tanks = self.plant.pattern, self.plant.tanks
        head = np.zeros(self.head_m.shape)
        head[:, tanks] = self.level @ push
        pushed = self.drive * push
        head += (self._flows(head, pushed) @ self.plant.inflow) * pattern.is_junction
        for slot, factors in enumerate(self.factors):
            tangents.solve(pattern, factors.diagonal, factors.lower, factors.upper, head[slot].reshape(-1, 1))
        return head, self._flows(head, pushed)

    def _flows(self, head: Floats, pushed: Floats) -> Floats:
        pattern = self.plant.pattern
        return self.from_start * head[:, pattern.start] - self.from_end * head[:, pattern.end] + pushed

    def gradients(self, slot: int, weights: Floats) -> Floats:
        """By link and column, the response of a weighted sum of heads. `weights` is by node and column."""
        pattern, factors, tanks = self.plant.pattern, self.factors[slot], self.plant.tanks
        potential = weights * pattern.is_junction[:, None]
        tangents.solve(pattern, factors.diagonal, factors.upper, factors.lower, potential)
        across = potential[pattern.end] - potential[pattern.start]
        beside, into = self.plant.tank_links, self.plant.into_tank[self.plant.tank_links]
        conductance = np.where(into < 0, factors.from_start[beside, None], factors.from_end[beside, None])
        by_level = weights[tanks] - (into * conductance).T @ across[beside]
        return self.drive[slot, :, None] * across + self.level[slot].T @ by_level


def _watched_steps(recording: Recording, breach: Floats, worst_step: Ints, first_fire: int) -> Ints:
    """The last period, every fire, and the steps in which limits come nearest to breaking or many pipes carry most."""
    count, nearness = len(recording.head_m), 1 / (tuning.NEAR_M - breach.clip(None, 0))
    score = np.bincount(worst_step, nearness**2 + breach.clip(0, 1) * 1e3 + (breach > 0) * 1e3, count)
    score = score + 1e-3 * np.bincount(worst_step[-recording.flow_m3_s.shape[1] :], minlength=count)
    score[len(recording.time_s) - 1] = np.inf
    fires = len(recording.time_s) + np.flatnonzero(recording.cases >= first_fire)
    score[fires] = np.inf
    return np.sort(np.argsort(-score, kind="stable")[: tuning.WATCHED_STEPS + len(fires)])


def _triggers(plant: Plant, recording: Recording, rise_m_s: Floats) -> Ints:
    """By period, the tank that passes a switching level as it ends, if links then open or shut; or else -1."""
    periods, network = len(recording.time_s), plant.problem.network
    nodes, levels_m = map(np.array, zip(*plant.switches, strict=True))
    tanks = np.searchsorted(plant.tanks, nodes)
    is_shut = recording.flow_m3_s[:periods, plant.switchable] == 0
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
