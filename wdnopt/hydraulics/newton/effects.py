"""The room under each limit of a solved design, and a linear model of what each option would do to that room."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.newton.response_kernel import Responses, fill_responses
from wdnopt.hydraulics.newton.solver import Solver

_GREATEST_EFFECT_M = 1e3  # closing a bridge moves heads by millions of metres, which would swamp single precision


class Effects(NamedTuple):
    """A model of some decisions against the limits that they are likeliest to break."""

    limits: Ints  # [row] places in `Linearisation.room()`
    gain: NDArray[np.float32]  # [decision of those asked for, option, row] m of room, against the present option
    overspeed: Floats  # [decision of those asked for, option] m: the penalty for its own pipes' velocity


class Linearisation:
    """Reads the design that the solver holds. In each period, limits go by least head, greatest head and pipe."""

    def __init__(self, solver: Solver) -> None:
        self._solver, equations = solver, solver.equations
        self._nodes, self._links = len(equations.parent), np.arange(len(equations.area))
        self._has_ceilings = bool(
            np.isfinite(solver.folded.system.max_head_m[:, ~solver.folded.system.is_source]).any()
        )
        self._has_speeds = bool((equations.limit_set >= 0).any())
        self._mate, kept = np.full(len(self._links), -1), dict[frozenset[int], int]()
        pairs = [frozenset(ends) for ends in zip(equations.start.tolist(), equations.end.tolist(), strict=True)]
        is_sized = solver.folded.system.decision[solver.folded.links] >= 0
        for link, pair in enumerate(pairs):
            if not is_sized[link] and np.isfinite(equations.area[link, 0]):
                kept[pair] = link
        self._mate[: len(pairs)] = [kept.get(pair, -1) for pair in pairs]

    def room(self) -> Floats:
        """By limit, in m. A velocity counts as it does in the solver's penalty. Negative is a breach."""
        equations, state, option = self._solver.equations, self._solver.unfolded(), self._solver.balance.option
        parts = [state.head_m - equations.min_head]
        if self._has_ceilings or self._has_speeds:
            parts.append(equations.max_head - state.head_m)
        if self._has_speeds:
            most = equations.max_velocity[:, self._links, option][self._limit_sets()]
            speed = np.abs(state.flow_m3_s) / equations.area[self._links, option]
            parts.append(equations.velocity_weight * (most - speed))
        return np.hstack(parts).ravel()

    def effects(self, decisions: Ints, weight: Floats, rows: int) -> Effects:
        """The rows are the tightest limits, the weightiest, and the one that each smallest option breaks most."""
        solver, choices = self._solver, self._solver.choices
        counts = np.diff(choices.link_start)[decisions]
        first = np.cumsum(counts) - counts
        links = choices.links[np.repeat(choices.link_start[decisions] - first, counts) + np.arange(counts.sum())]
        room, width = self.room().reshape(len(solver.periods), -1), choices.cost.shape[1]
        is_watched, responses = np.zeros(room.shape, dtype=bool), []
        is_watched.flat[np.argsort(room, axis=None)[:rows]] = True
        is_watched.flat[np.argsort(-weight, kind="stable")[: rows // 2]] = True
        shrinks = np.flatnonzero(solver.balance.option[links] > 0)
        for period in range(len(room)):
            out = Responses(
                links, self._mate[links], np.empty((len(links), self._nodes)), *np.empty((2, len(links), width))
            )
            fill_responses(solver.equations, solver.balance, period, out)
            left = room[period, : self._nodes] + out.drop[shrinks, :1] * out.head[shrinks]
            is_watched[period, left.argmin(axis=1)[left.min(axis=1) < 0]] = True
            responses.append(out)
        gains = [
            out.drop.clip(-_GREATEST_EFFECT_M, _GREATEST_EFFECT_M).astype(np.float32)[:, :, None]
            * self._slopes(period, out, np.flatnonzero(is_watched[period])).astype(np.float32)[:, None]
            for period, out in enumerate(responses)
        ]
        gain = gains[0] if len(gains) == 1 else np.concatenate(gains, axis=2)
        gain = gain if len(links) == len(decisions) else np.add.reduceat(gain, first)
        overspeed = np.add.reduceat(self._overspeed(responses), first)
        return Effects(np.flatnonzero(is_watched), np.ascontiguousarray(gain), overspeed)

    def _limit_sets(self) -> Ints:
        return self._solver.folded.system.limit_set[self._solver.periods]

    def _slopes(self, period: int, out: Responses, limits: Ints) -> Floats:
        """By link in question and limit: the room gained for each metre that the link's drop gains."""
        equations, balance, nodes = self._solver.equations, self._solver.balance, self._nodes
        on_heads, pipes = limits[limits < 2 * nodes], limits[limits >= 2 * nodes] - 2 * nodes
        heads = out.head[:, on_heads % nodes] * np.where(on_heads < nodes, 1.0, -1.0)
        speeds, live = np.zeros((len(out.links), len(pipes))), balance.live[period]
        core = pipes[pipes < len(equations.start)]
        rate = np.sign(balance.flow[live, core]) * balance.conductance[live, core]
        rate *= equations.velocity_weight / equations.area[core, balance.option[core]]
        speeds[:, : len(core)] = rate * (out.head[:, equations.end[core]] - out.head[:, equations.start[core]])
        speeds[out.links[:, None] == pipes] = 0.0  # a link's own velocity is in `overspeed`
        return np.hstack([heads, speeds])

    def _overspeed(self, responses: list[Responses]) -> Floats:
        equations, links = self._solver.equations, responses[0].links
        excess = (
            (np.abs(out.flow) / equations.area[links] - equations.max_velocity[limit_set, links]).clip(0)
            for out, limit_set in zip(responses, self._limit_sets(), strict=True)
        )
        return equations.velocity_weight * np.sum(list(excess), axis=0)
