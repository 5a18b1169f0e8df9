"""The search for a front where only EPANET can solve the network: a linear estimate in a trust region.

A step starts from a point of the front, and from its state of least resilience. If every flow stayed as it is there,
the power that a larger pipe no longer loses would reach the consumers. To first order that holds in loops too. On this
estimate, with uniformity taken exactly, the step makes all the changes that are worth their cost at some value of
resilience, and EPANET runs the result. The trust region grows while steps give new points, and shrinks when they fail.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.heuristics.draws import between, district
from wdnopt.heuristics.front import tuning
from wdnopt.heuristics.front.archive_kernel import offer
from wdnopt.heuristics.front.points import Points
from wdnopt.heuristics.front.terms import adjacent_decisions, neighbourhood_of, uniformity_of
from wdnopt.heuristics.front.uniformity_kernel import descend
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.laws import DARCY, KIND, POWER_LAW, SCALE
from wdnopt.hydraulics.resilience import powers, served
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run
from wdnopt.topology import net_inflow
from wdnopt.verification.checks.sized_points import PointJudge, SizedPoint

_FRICTION = 0.02  # a usual factor of Darcy and Weisbach


class _Estimate(NamedTuple):
    gain: Floats  # [decision, option] of the index, through the heads alone
    surplus: Floats  # [node] its share of the index, were its pipes uniform


def _conveyance(problem: SizingProblem, system: System) -> Floats:
    """By decided pipe and option, roughly the flow under a metre of head. A pipe and its twin both have their sum."""
    laws = system.laws[problem.pipes]
    resistance = laws[..., SCALE] * np.where(laws[..., KIND] == DARCY, _FRICTION, 1.0)
    own = np.power(resistance, -0.5, out=np.zeros(resistance.shape), where=np.isin(laws[..., KIND], (POWER_LAW, DARCY)))
    row = {problem.network.link_ids[pipe]: at for at, pipe in enumerate(problem.pipes)}
    pipes, twins = ([row[name] for name in names] for names in (problem.twins, problem.twins.values()))
    own[pipes] = own[twins] = own[pipes] + own[twins]
    return own


class FrontClimber:
    def __init__(self, judge: PointJudge, system: System, run: Run, points: Points) -> None:
        self._problem = problem = judge.problem
        self._judge, self._run, self._rng, self.points = judge, run, run.rng, points
        self._conveyance = _conveyance(problem, system)
        self._adjacent = adjacent_decisions(problem)
        self._uniformity = uniformity_of(problem, np.arange(len(problem.network.node_ids)))
        self._around, self._change = neighbourhood_of(problem)
        self._estimates: dict[bytes, _Estimate] = {}  # by design, for those that were run last
        self._seen: set[int] = set()
        self._untried = [(problem.smallest + problem.largest) // 2, problem.largest]
        self._trust = dict.fromkeys(tuning.WAYS, tuning.FIRST_TRUST)
        self.iterations = dict.fromkeys(tuning.WAYS, 0)

    def try_design(self, design: Design) -> bool:
        """Run it, and return whether it is a new point of the front."""
        self._seen.add(hash(design.tobytes()))
        self._run.evaluations += 1
        point, state = self._judge.trial(design)
        if point is None or state is None:
            return False
        self._estimates[design.tobytes()] = self._estimate(design, state)
        if len(self._estimates) > tuning.KEPT_ESTIMATES:
            del self._estimates[next(iter(self._estimates))]
        return offer(self.points.archive, design, point.cost, point.resilience)

    def adopt(self, point: SizedPoint) -> None:
        offer(self.points.archive, point.design, point.cost, point.resilience)

    def checked(self, design: Design, resilience: float) -> float | None:
        """EPANET has run every point of the archive in all periods already."""
        return resilience

    @property
    def has_work(self) -> bool:
        return bool(self.points or self._untried)

    def iterate(self, end: float) -> None:
        if self._untried and (not self.points or self.iterations["up"]):
            self.try_design(self._untried.pop())
            return
        self.points.thin()
        way = str(self._rng.choice(list(tuning.WAYS), p=list(tuning.WAYS.values())))
        start = self._start(way)
        if start.tobytes() not in self._estimates:
            self.try_design(start)
        if (estimate := self._estimates.get(start.tobytes())) is None:
            return
        self.iterations[way] += 1
        share = self._trust[way] * between(self._rng, tuning.SHARE_OF_TRUST)
        design = self._proposal(start, estimate, way, share)
        if hash(design.tobytes()) in self._seen:  # the estimate has nothing new, so one or two pipes move at random
            moved = self._rng.integers(len(design), size=2)
            design[moved] = (design[moved] + self._rng.integers(-2, 3, 2)).clip(0, self._problem.largest[moved])
        if hash(design.tobytes()) in self._seen:
            self._run.evaluations += 1
        elif not self._run.done:
            factor = tuning.TRUST_RISE if self.try_design(design) else tuning.TRUST_FALL
            self._trust[way] = min(max(self._trust[way] * factor, 2 / len(design)), 1.0)

    def _start(self, way: str) -> Design:
        """A point on the side of a random place from which this way leads to it, so that gaps fill; or else its end."""
        if len(self.points) == 1 or (way != "both" and self._rng.random() < tuning.END_ODDS):
            return self.points.design(len(self.points) - 1 if way == "up" else 0)
        after = int(np.searchsorted(self.points.along(), self._rng.random()))
        return self.points.design(after if way == "down" else max(after - 1, 0))

    def _estimate(self, design: Design, state: State) -> _Estimate:
        problem, network = self._problem, self._problem.network
        flow = state.flow_m3_s
        head = network.elevation_m + state.pressure_m
        least = network.elevation_m + state.limits.min_pressure_m
        demand = net_inflow(len(head), network.start, network.end, flow)
        is_served = served(network.is_junction, demand, least)
        surplus = np.where(is_served, demand * (head - np.where(is_served, least, 0.0)), 0.0)
        _, available = powers(network, least, head, demand, flow, np.ones(len(head))) or (0.0, 0.0)
        available = max(abs(available), 1e-12)

        # By pipe and option, the power that is no longer lost. At one flow, a loss goes as 1 / conveyance^2.
        drop = np.abs(head[network.start] - head[network.end])[problem.pipes, None]
        now = problem.chosen(self._conveyance, design)[:, None]
        loss_ratio = np.minimum((now / self._conveyance.clip(1e-12)) ** 2, tuning.GREATEST_LOSS_RATIO)
        saved = np.abs(flow[problem.pipes, None]) * drop * (1 - loss_ratio)
        # A pipe that is not built has no flow to keep. It is taken to draw what half of the drop across it would send.
        saved_if_new = np.minimum(self._conveyance * np.sqrt(drop / 2), demand[is_served].sum() / 2) * drop
        gain = np.zeros(problem.option_cost.shape)
        np.add.at(gain, problem.decision_of, np.where(now > 0, saved, saved_if_new))
        return _Estimate((gain / available).astype(np.float32), surplus / available)

    def _proposal(self, start: Design, estimate: _Estimate, way: str, share: float) -> Design:
        """The best design by the estimate, at a value of resilience that changes about this share of the pipes."""
        problem, rng = self._problem, self._rng
        decisions = np.arange(len(start))
        # These three are by decision and option.
        gain = estimate.gain * np.exp(tuning.GAIN_NOISE * rng.normal(size=(len(start), 1)))
        rise = problem.option_cost - problem.option_cost[decisions, start, None]
        sizes_up = np.arange(problem.options.width) - start[:, None]
        region = decisions
        if way == "both" or rng.random() < tuning.DISTRICT_ODDS:
            share = np.sqrt(share)
            region = district(rng, self._adjacent, share * len(start))

        # Each pipe's next size pays above some value of resilience. The step's value is a quantile of those.
        is_next = (sizes_up == (-1 if way == "down" else 1)) & (gain * rise > 0)
        break_even = rise[is_next] / gain[is_next] if is_next.any() else [problem.cost(problem.largest)]
        noise = between(rng, tuning.VALUE_NOISE)
        if way == "down":
            value = np.quantile(break_even, 1 - share) / noise
            # Idle pipes shrink at any value of resilience. At so high a value, uniformity would let none of them.
            value_of_uniformity = min(value, problem.cost(start) * between(rng, tuning.DOWN_VALUE))
        else:
            value = value_of_uniformity = np.quantile(break_even, share) * noise

        most = np.where(np.isin(decisions, region), rng.integers(1, tuning.MOST_SIZES + 1), 0)[:, None]
        is_allowed = (sizes_up <= (0 if way == "down" else most)) & (sizes_up >= (0 if way == "up" else -most))
        energy = np.where(is_allowed, rise - value * gain, np.inf)
        self._uniformity.worth[:] = value_of_uniformity * estimate.surplus
        around = self._around._replace(region=region)
        steps = tuning.DESCENT_STEPS * len(region)
        design = start.copy()
        seed = self._run.kernel_seed()
        descend(self._uniformity, around, self.points.archive, self._change, design, energy, steps, seed)
        return design
