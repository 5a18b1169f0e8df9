"""Where to split a node whose LP breaks a rule or leaves out a cost. Any choice would be valid."""

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.models.network.branching import DomainNode, DomainSplit
from wdnopt.models.network.node_lp import Relaxed
from wdnopt.models.sizing.energy import PumpEnergy
from wdnopt.models.sizing.tree.rule_pruning import Counted, RulePruner
from wdnopt.problems.sizing import Design

_LEAST_WEIGHT = 1e-6  # an option with less is not part of the solution
_WORTH_A_SPLIT = 0.25  # of the gap
_FINEST_FLOW_SHARE = 1e-3
_FEW_DESIGNS = 8  # EPANET meters so many sooner than splits of flows would pin down their energy


def size_to_count(pruner: RulePruner, allowed: Bools, counted: Counted, weights: Floats, cost: Floats) -> int | None:
    """Where the LP's solution lays too many sizes, the one on which it spends most, of those that are not sure yet.

    `weights` and `cost` are by decision and option.
    """
    if not (most := pruner.rules.stated.max_sizes):
        return None
    is_used = allowed & (weights > _LEAST_WEIGHT) & (pruner.rules.size_m > 0)
    size = np.searchsorted(pruner.sizes_m, pruner.rules.size_m[is_used])
    is_sure = np.isin(pruner.sizes_m, pruner.sure_sizes_m(allowed, counted))
    doubtful = np.unique(size[~is_sure[size]])
    if not len(doubtful) or len(doubtful) + is_sure.sum() <= most:
        return None
    return int(doubtful[np.bincount(size, (weights * cost)[is_used])[doubtful].argmax()])


def split_by_rules(pruner: RulePruner, allowed: Bools, design: Design, head_m: Floats) -> DomainSplit | None:
    """At a decision whose option breaks a rule, or leaves the sites in doubt. `head_m` is by node, the LP's most."""
    rules, ends = pruner.rules, pruner.ends
    is_overloaded = head_m[ends.node] > ends.head_m[np.arange(len(ends.node)), design[ends.decision]]
    is_free = allowed.sum(axis=1) > 1
    for decision in (*rules.feeding[rules.is_growing(design)].ravel(), *ends.decision[is_overloaded]):
        if is_free[decision]:
            return split_above(allowed, decision, design[decision])
    if rules.cost_of_sites(design) > pruner.least_cost_of_sites(allowed):
        return _split_on_leaving(pruner, allowed, design)
    return None


def split_by_energy(
    energy: PumpEnergy, node: DomainNode, design: Design, relaxed: Relaxed, gap: float
) -> DomainSplit | None:
    """At the pump whose energy the node's ranges understate most, if that is much of the gap to the cutoff."""
    (allowed, flow, _), periods, lp = node.domain, list(node.periods), relaxed.lp
    if not energy.unknown or relaxed.solution.values is None or not allowed.any(axis=1).all():
        return None
    counts = allowed.sum(axis=1)
    if 1 < counts.prod(dtype=float) <= _FEW_DESIGNS:
        return split_above(allowed, decision := int(counts.argmax()), design[decision])
    by_block = np.bincount(lp.block, lp.flow * relaxed.solution.values[: len(lp.block)])
    in_lp = by_block.astype(float).reshape(flow.shape[:2])
    splits = []
    for pump in energy.unknown:
        ranges = flow[:, pump.link]
        by_option = energy.least_costs(pump, allowed, flow, periods)
        option = int(design[pump.decision]) if pump.decision >= 0 else 0
        if option not in by_option:
            continue
        if len(by_option) > 1:
            splits.append((by_option[option] - min(by_option.values()), split_above(allowed, pump.decision, option)))
        at_solution = energy.least_cost_of(pump, option, in_lp[:, [pump.link] * 2], periods)
        widest = int((np.diff(ranges)[:, 0] * np.isin(periods, energy.paid_periods)).argmax())
        low, high = ranges[widest]
        if high - low > _FINEST_FLOW_SHARE * high + 2 * TRICKLE_M3_S:
            point = float(np.clip(in_lp[widest, pump.link], low + (high - low) / 4, high - (high - low) / 4))
            on_flow = DomainSplit(True, widest * flow.shape[1] + pump.link, point, 0, (0.0, 0.0))
            splits.append((at_solution - by_option[option], on_flow))
    understated, split = max(splits, key=lambda pair: pair[0], default=(0.0, None))
    return split if understated > _WORTH_A_SPLIT * gap else None


def split_above(allowed: Bools, decision: int, option: int) -> DomainSplit:
    """Just above this option, or as near to that as leaves some on both sides."""
    options = np.flatnonzero(allowed[decision])
    return DomainSplit(False, int(decision), float(np.clip(option, options[0], options[-2])) + 0.5, 0, (0.0, 0.0))


def _split_on_leaving(pruner: RulePruner, allowed: Bools, design: Design) -> DomainSplit | None:
    """Between leaving a pipe and treating it: first the design's own works, and then the pipes that touch those."""
    decisions = pruner.existing_decisions
    leave = pruner.is_left.argmax(axis=1)
    is_open = (allowed[decisions] & pruner.is_left).any(axis=1) & (allowed[decisions] & ~pruner.is_left).any(axis=1)
    if not is_open.any():
        return None
    is_treated = ~pruner.is_left[np.arange(len(decisions)), design[decisions]]
    touching = np.isin(pruner.existing_ends, pruner.existing_ends[is_treated]).sum(axis=1)
    pipe = np.argmax(is_open * (1 + touching + is_treated))
    is_before_leave = design[decisions[pipe]] < leave[pipe]
    return split_above(allowed, decisions[pipe], leave[pipe] - is_before_leave)
