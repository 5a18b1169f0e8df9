"""Follows the steps of a tree from its root, and returns the bound that they show.

Each step's box is narrowed by the rules, by interval arithmetic and by its duals, until it is as small as the step
claims. A claim that cannot be shown is left out, and the nodes below go on from the wider box. So a wrong step only
lowers the bound.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.tree.check.plain_boxes import Boxes, Equations, holds_nothing
from wdnopt.models.sizing.tree.check.plain_duals import PricedBoxes
from wdnopt.models.sizing.tree.rule_pruning import Counted, RulePruner
from wdnopt.models.sizing.tree.steps import LOWER, UPPER, Duals, Step
from wdnopt.problems.sizing import Design


class _Effort(NamedTuple):
    """That of one attempt at a step."""

    rounds: int  # of interval arithmetic
    cells: int  # into which each piece is cut


_ATTEMPTS = (_Effort(4, 6), _Effort(6, 16), _Effort(12, 32), _Effort(30, 64), _Effort(60, 128))
_ATTEMPTS_AT_A_BOX = 2  # the later ones are only for a bound that falls short
_NEAR_RANGE = 2e-3  # of a claimed range's width: a box that is no further outside meets the claim
_NEAR_BOUND = 1e-5  # relative, likewise
_PIECES_AT_ONCE = 400_000  # boxes times periods, links and options


class _Node(NamedTuple):
    path: str
    taken: int  # of its steps
    periods: tuple[int, ...]
    box: Boxes  # of one
    bound: float
    counted: Counted = ()


def shown_by_steps(
    system: System,
    pruner: RulePruner,
    root: Boxes,
    steps: Sequence[Step],
    target: float,
    judged: Callable[[Design], float],
) -> float:
    """A lower bound on the designs in the root's box, which has all the periods. It is at most the target.

    `judged` gives a bound on a single design. Raises ValueError for steps that do not fit the system.
    """
    steps_at = defaultdict[str, list[Step]](list)
    for step in steps:
        _check_shapes(system, root, step, len(pruner.sizes_m))
        steps_at[step.path].append(step)
    shown = target
    nodes = [_Node("", 0, tuple(range(len(system.demand_m3_s))), root, -math.inf)]
    while nodes:
        waiting = defaultdict[tuple[int, ...], list[tuple[_Node, Step]]](list)
        for node in nodes:
            pruner.narrow(node.box.allowed[0, :-1], node.box.head[0], node.counted)
            if not node.box.allowed.any(axis=2).all():
                continue
            if node.taken < len(own := steps_at[node.path]):
                waiting[own[node.taken].periods].append((node, own[node.taken]))
            elif (node.box.allowed.sum(axis=2) == 1).all():
                shown = min(shown, max(node.bound, judged(node.box.allowed[0, :-1].argmax(axis=1))))
            else:
                shown = min(shown, node.bound)
        nodes = []
        for periods, pairs in waiting.items():
            equations = Equations(system, list(periods))
            count = max(_PIECES_AT_ONCE // (len(periods) * system.cost.size), 1)
            for first in range(0, len(pairs), count):
                nodes += _take_steps(equations, pruner, root, pairs[first : first + count], target)
    return shown


def _check_shapes(system: System, root: Boxes, step: Step, sizes: int) -> None:
    periods, links, nodes = len(step.periods), len(system.start), len(system.is_source)
    duals = sum(math.prod(shape) for shape in Duals.shapes(periods, links, nodes))
    decisions = root.allowed.shape[1] - 1
    box = (2 * periods * (links + nodes), root.allowed[0, :-1].size)
    fits = periods > 0 and all(0 <= period < len(system.demand_m3_s) for period in step.periods)
    fits &= step.duals.size in (0, duals) and (step.ranges.size, step.allowed.size) in ((0, 0), box)
    if step.cut is not None:
        fits &= 0 <= step.cut.place < (periods * links if step.cut.on_flow else decisions + sizes)
        fits &= math.isfinite(step.cut.point)
    if not fits or not (np.abs(step.duals) < 1e40).all() or np.isnan(step.ranges).any():
        raise ValueError("it has a step of the tree that is not this problem's")


def _take_steps(
    equations: Equations, pruner: RulePruner, root: Boxes, pairs: list[tuple[_Node, Step]], target: float
) -> Iterator[_Node]:
    """Yield the nodes that are left after each node's step."""
    boxes = Boxes._make(
        map(np.concatenate, zip(*(_in_periods(node, root, step.periods) for node, step in pairs), strict=True))
    )
    steps = [step for _, step in pairs]
    duals, claims = _duals_of(steps, boxes), _claims_of(steps, boxes)
    wanted = np.array(
        [min(step.bound * (1 - _NEAR_BOUND), math.inf if step.bound == math.inf else target) for step in steps]
    )
    bound = np.array([node.bound for node, _ in pairs])
    at = np.arange(len(pairs))
    for attempt, effort in enumerate(_ATTEMPTS, 1):
        part = boxes.taken(at)
        own_duals = Duals._make(values[at] for values in duals)
        further = _prune(pruner, part, [pairs[place][0].counted for place in at], equations.periods)
        of_options = _attempt(equations, part, own_duals, claims.flow[at], target - further, effort)
        bound[at] = np.maximum(bound[at], of_options + further)
        for whole, narrowed in zip(boxes, part, strict=True):
            whole[at] = narrowed
        is_narrow = attempt >= _ATTEMPTS_AT_A_BOX or _meets(part, claims.taken(at))
        is_done = (bound[at] >= target) | ((bound[at] >= wanted[at]) & is_narrow)
        if not len(at := at[~is_done]):
            break
    for place in np.flatnonzero(bound < target).tolist():
        node, step = pairs[place]
        box = boxes.taken(np.array([place]))
        node = _Node(node.path, node.taken + 1, step.periods, box, float(bound[place]), node.counted)
        yield from _children(pruner, node, step) if step.cut else [node]


def _prune(pruner: RulePruner, boxes: Boxes, counted: list[Counted], periods: list[int]) -> Floats:
    """Narrow the boxes in place by the rules. Return what each costs at least, beyond its options."""
    for allowed, head, own in zip(boxes.allowed, boxes.head, counted, strict=True):
        pruner.narrow(allowed[:-1], head, own)
    pairs = zip(boxes.allowed, boxes.flow, strict=True)
    return np.array([pruner.least_further_cost(allowed[:-1], flow, periods) for allowed, flow in pairs])


def _attempt(
    equations: Equations, boxes: Boxes, duals: Duals, claimed_flow: Floats, target: Floats, effort: _Effort
) -> Floats:
    """Narrow the boxes in place. Return bounds on their options' cost: infinite where none is under its target."""
    is_empty = holds_nothing(boxes)
    for _ in range(effort.rounds):
        is_empty |= equations.tighten(boxes)
    priced = PricedBoxes(equations, boxes, duals, target, effort.cells)
    priced.narrow(_widened(claimed_flow, 0.0))
    if effort != _ATTEMPTS[0]:  # a range of flows is shown whole or not at all, so ask for a little less too
        priced.narrow(_widened(claimed_flow, _NEAR_RANGE / 2))
    is_empty |= (priced.slack < 0) | holds_nothing(boxes)
    return np.where(is_empty, np.inf, np.nan_to_num(priced.bound, nan=-np.inf, neginf=-np.inf))


def _in_periods(node: _Node, root: Boxes, periods: tuple[int, ...]) -> Boxes:
    """A period that the node does not have yet starts from the root's ranges."""
    if periods == node.periods:
        return node.box
    flow, head = root.flow.copy(), root.head.copy()
    flow[:, list(node.periods)], head[:, list(node.periods)] = node.box.flow, node.box.head
    return Boxes(node.box.allowed, flow[:, list(periods)], head[:, list(periods)])


def _duals_of(steps: list[Step], boxes: Boxes) -> Duals:
    shapes = Duals.shapes(boxes.flow.shape[1], boxes.flow.shape[2], boxes.head.shape[2])
    stops = np.cumsum([math.prod(shape) for shape in shapes])
    none = np.eye(1, stops[-1])[0]  # the cost alone
    parts = np.split(np.array([step.duals if step.duals.size else none for step in steps]), stops[:-1], axis=1)
    return Duals._make(part.reshape(len(steps), *shape) for part, shape in zip(parts, shapes, strict=True))


def _claims_of(steps: list[Step], boxes: Boxes) -> Boxes:
    """A step that claims no box is to be closed, and asks for no narrowing on the way."""
    claims = Boxes._make(part.copy() for part in boxes)
    for (allowed, flow, head), step in zip(zip(*claims, strict=True), steps, strict=True):
        if step.ranges.size:
            allowed[:-1].flat, flow.flat, head.flat = step.allowed, step.ranges[: flow.size], step.ranges[flow.size :]
    return claims


def _widened(ranges: Floats, share: float) -> Floats:
    """By a share of their widths, and by more than their rounding to single precision."""
    margin = share * np.diff(ranges).clip(0) + (2e-7 + share * 1e-3) * np.abs(ranges) + 1e-9
    return ranges + margin * [-1, 1]


def _meets(boxes: Boxes, claims: Boxes) -> Bools:
    meets = ~(boxes.allowed & ~claims.allowed).any(axis=(1, 2))
    for own, claimed in ((boxes.flow, claims.flow), (boxes.head, claims.head)):
        widened = _widened(claimed, _NEAR_RANGE)
        meets &= ((own[..., 0] >= widened[..., 0]) & (own[..., 1] <= widened[..., 1])).all(axis=(1, 2))
    return np.asarray(meets)


def _children(pruner: RulePruner, node: _Node, step: Step) -> Iterator[_Node]:
    assert step.cut is not None
    on_flow, place, point = step.cut
    size = place - (node.box.allowed.shape[1] - 1)
    for side in (LOWER, UPPER):
        box = Boxes._make(part.copy() for part in node.box)
        counted = node.counted
        if on_flow:
            ends = box.flow.reshape(-1, 2)[place]
            ends[:] = (max(ends[0], point), ends[1]) if side == UPPER else (ends[0], min(ends[1], point))
        elif size < 0:
            box.allowed[0, place] &= (np.arange(box.allowed.shape[2]) > point) == (side == UPPER)
        elif side == LOWER:
            pruner.drop_size(box.allowed[0, :-1], size)
        else:
            counted = (*counted, size)
        if not holds_nothing(box)[0]:
            yield node._replace(path=node.path + side, taken=0, box=box, counted=counted)
