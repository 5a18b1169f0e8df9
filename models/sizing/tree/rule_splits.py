"""Where to split a node whose LP breaks a rule that it does not hold. Any choice would be valid."""

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.models.network.branching import DomainSplit
from wdnopt.models.sizing.tree.rule_pruning import Counted, RulePruner
from wdnopt.problems.sizing import Design

_LEAST_WEIGHT = 1e-6  # an option with less is not part of the solution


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
