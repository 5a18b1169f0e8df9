"""Branch and bound over flows and sizes, on the vertex LP."""

import math
import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.system import System
from wdnopt.models.audit import ExcludedError
from wdnopt.models.network.audit import audit_ranges, audit_rows, pinned
from wdnopt.models.network.branching import Brancher, DomainNode, DomainSplit
from wdnopt.models.network.domain import Domain, equations_of
from wdnopt.models.network.node_lp import NodeLp, Relaxed
from wdnopt.models.network.root_domain import root_domain
from wdnopt.models.network.vertex_lp import Scales
from wdnopt.models.sizing.tree.check.true_heads import true_heads
from wdnopt.models.sizing.tree.design_judge import DesignJudge
from wdnopt.models.sizing.tree.enumeration import enumerate_designs, is_enumerable
from wdnopt.models.sizing.tree.resilience_lp import layout_of
from wdnopt.models.sizing.tree.rule_pruning import RulePruner
from wdnopt.models.sizing.tree.rule_splits import size_to_count, split_above, split_by_energy, split_by_rules
from wdnopt.models.sizing.tree.step_log import StepLog
from wdnopt.models.sizing.tree.steps import LOWER, UPPER
from wdnopt.models.tree_search import OpenNodes
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Bound, Hint, Incumbent, Share, ShareRequest
from wdnopt.runtime.run import Run

_MEMORY_BYTES = 500e6
_MOST_ROOT_PERIODS, _MOST_ROOT_COLUMNS = 4, 5000  # beyond these, periods join only when a design breaks them
_ROOT_SHARE = 0.3  # of the time left, at most, for tightening at the root
WORTH_SHARING = 30  # open nodes
_REPORT_INTERVAL_S = 0.25
_DESIGNS_A_NODE = 4  # EPANET judges about this many in the time that one node takes
_LEAST_PATIENCE = 200  # nodes


class BranchAndBound:
    """`system` has tolerant limits. Raises UnboundedError for networks that the vertex LP does not cover.

    Any method raises ExcludedError once it meets an accepted design that the relaxation excludes.
    """

    def __init__(
        self,
        problem: SizingProblem,
        system: System,
        run: Run,
        incumbent_cost: float = math.inf,
        keeps_proof: bool = False,
    ) -> None:
        self.problem, self.system, self.run = problem, system, run
        self._judge = DesignJudge(problem, system, run, incumbent_cost)
        self._log = StepLog(run, keeps_proof)
        self._pruner = RulePruner(problem, system)
        self.nodes_solved = 0
        self._untested: Design | None = None  # found in the middle of a node, whose LP the test would replace
        self._whole = root_domain(system, list(range(len(system.demand_m3_s))))
        self._root = self._whole  # narrower, once ranges are fixed under a cutoff
        self._periods = tuple(dict.fromkeys([*system.critical_periods(1), *self._pruner.energy.paid_periods]))
        self._dearest = problem.greatest_cost
        if self._whole is not None:
            self._dearest += self._pruner.energy.greatest_cost(self._whole.flow)
        self._scales = Scales(
            flow=float(system.demand_m3_s.sum(axis=1).max()) / 10 or 1.0,
            cost=min(incumbent_cost, problem.greatest_cost) / 1000 or 1.0,
            datum=float(system.max_head_m[:, system.is_source].max()),
        )
        # With many load cases, splits of flows can far outnumber the designs. The tree gives way to enumeration once it
        # has taken about as long as that will, which at worst doubles the time of the quicker of the two.
        designs = math.prod(problem.option_count.tolist()) if is_enumerable(problem) else math.inf
        self._patience = max(designs / _DESIGNS_A_NODE, _LEAST_PATIENCE)
        self._lps: dict[tuple[int, ...], NodeLp] = {}
        self._brancher = Brancher(len(system.start))
        self._tree: OpenNodes[DomainNode] = OpenNodes([], int(_MEMORY_BYTES / (1500 + 200 * len(system.start))))

    @property
    def incumbent_cost(self) -> float:
        return self._judge.incumbent_cost

    @property
    def cutoff(self) -> float:
        """Only designs cheaper than this are of interest."""
        return min(self.incumbent_cost, self._dearest * (1 + 1e-6) + 1e-6)

    @property
    def bound(self) -> float:
        return min(self._tree.bound, self.incumbent_cost, self._judge.borderline_cost)

    @property
    def is_empty(self) -> bool:
        """Interval arithmetic alone has shown that no design meets the limits."""
        return self._whole is None

    @property
    def open_nodes(self) -> int:
        return len(self._tree)

    def adopt(self, design: Design) -> None:
        """Take an accepted design's cost as the cutoff, once the root's ranges and rows have admitted its state.

        Without this test, a relaxation that wrongly has no solution would prove any incumbent optimal.
        """
        if self._whole is None:
            raise ExcludedError("by its ranges of flows and heads")
        system = self.system
        cost = life_cost(self.problem, design)
        head, is_noisy = true_heads(self.problem, system, design)
        domain = pinned(self._whole, design, head, is_noisy)
        periods = list(self._periods)
        every_period = DomainNode(cost, domain, periods=tuple(range(len(head))))
        self._prune(every_period)
        audit_ranges(equations_of(system, list(range(len(head)))), domain)
        further = self._prune(every_period)
        in_lp = Domain(domain.allowed, domain.flow[periods], domain.head[periods])
        audit_rows(self._lp(self._periods), in_lp, cost - further)
        self._judge.incumbent_cost = min(self.incumbent_cost, cost)

    def narrow(self, narrow: Callable[[Domain], None]) -> None:
        """Start from ranges that hold for every design under the cutoff. Incumbents are still tested in the whole."""
        if self._whole is not None:
            self._root = self._whole.copy()
            narrow(self._root)

    def start_at_root(self, bound: float) -> None:
        """Add the periods that raise the root's bound, then tighten for as long as that pays."""
        if (root := self._root) is None or not root.allowed.any(axis=1).all():
            return
        node = DomainNode(bound, Domain(root.allowed.copy(), root.flow[:0], root.head[:0]))
        until = self.run.progress + _ROOT_SHARE * (1 - self.run.progress)
        waiting = [period for period in self.system.critical_periods(_MOST_ROOT_PERIODS) if period not in self._periods]
        last = -math.inf
        while True:
            self.read_messages()
            node = self._with_all_periods(node)
            lp = self._lp(node.periods)
            further = self._prune(node)
            cutoff = self.cutoff - further
            relaxed = lp.relax(node.domain, node.basis, cutoff)
            if relaxed is None or relaxed.bound >= cutoff:
                self._log.closed(node, lp)
                return
            node = replace(node, bound=max(node.bound, relaxed.bound + further))
            lp.tighten_by_penalties(node.domain, relaxed, cutoff)
            self._log.narrowed(node, lp, relaxed.bound + further)
            self._report(node.bound)
            if len(relaxed.lp.block) >= _MOST_ROOT_COLUMNS:
                waiting = []
            worthwhile = relaxed.bound - last > 0.02 * (cutoff - relaxed.bound)
            if relaxed.solution.values is None or self.run.progress > until or not (worthwhile or waiting):
                break
            node = replace(node, basis=lp.basis(relaxed))
            last = relaxed.bound
            self.run.send(Hint(lp.rounded(relaxed)))
            if waiting:
                self._periods = (*self._periods, waiting[0])
                waiting = waiting[1:] if worthwhile else []
            else:
                narrowed = partial(self._log.narrowed, node, lp, -math.inf)
                lp.tighten_by_optimising(node.domain, relaxed, cutoff, until, narrowed)
        self._tree.push([node])

    def start_at(self, nodes: list[DomainNode]) -> None:
        """Take over nodes from another worker."""
        self._periods = max((node.periods for node in nodes), key=len, default=self._periods)
        self._tree.push(nodes)

    def search(self, until: float = math.inf) -> None:
        """Solve nodes until none is left, or the run is over or has made this much progress."""
        next_report = 0.0
        while self._tree and not self.run.done and self.run.progress < until:
            if self.nodes_solved >= self._patience:
                self._enumerate()
                break
            node = self._tree.pop()
            if node.bound < self.cutoff:
                self._tree.push(self._children(self._with_all_periods(node)))
            if self._untested is not None:
                self.adopt(self._untested)
                self._untested = None
            if self.run.elapsed >= next_report:
                next_report = self.run.elapsed + _REPORT_INTERVAL_S
                self.read_messages()
                self._report(self.bound)
        self._report(self.bound)

    def _report(self, bound: float) -> None:
        self._log.send()
        self.run.send(Bound(bound))

    def _enumerate(self) -> None:
        enumerate_designs(self.problem, self._judge, self.run)
        while self._tree and not self.run.done:
            self._tree.pop()

    def read_messages(self) -> None:
        messages = self.run.received()
        for design in [message.solution for message in messages if isinstance(message, Incumbent)][-1:]:
            if life_cost(self.problem, design) < self.incumbent_cost:
                self.adopt(design)
        for message in messages:
            if isinstance(message, ShareRequest):
                self._log.send()
                self.run.send(Share(pickle.dumps(self._tree.split()) if len(self._tree) >= WORTH_SHARING else None))

    def _lp(self, periods: tuple[int, ...]) -> NodeLp:
        if periods not in self._lps:
            assert self._whole is not None
            layout = layout_of(self.system, list(periods), self._whole, self._scales)
            self._lps = {periods: NodeLp(layout, self.run)}
        return self._lps[periods]

    def _with_all_periods(self, node: DomainNode) -> DomainNode:
        if not (added := list(self._periods[len(node.periods) :])):
            return node
        assert self._root is not None
        flow = np.concatenate([node.domain.flow, self._root.flow[added]])
        head = np.concatenate([node.domain.head, self._root.head[added]])
        domain = Domain(node.domain.allowed, flow, head)
        return replace(node, domain=domain, basis=None, origin=None, periods=self._periods)

    def _prune(self, node: DomainNode) -> float:
        """Narrow the node by the rules. Return what it costs at least beyond its options, which the LP leaves out."""
        allowed = node.domain.allowed[:-1]
        self._pruner.narrow(allowed, node.domain.head, node.counted)
        return self._pruner.least_further_cost(allowed, node.domain.flow, node.periods)

    def _children(self, node: DomainNode) -> list[DomainNode]:
        self.nodes_solved += 1
        lp = self._lp(node.periods)
        domain = node.domain
        further = self._prune(node)
        if (domain.allowed.sum(axis=1) == 1).all():
            self._check(domain.allowed[:-1].argmax(axis=1))
            return []
        if (relaxed := self._brancher.solve(lp, node, self.cutoff - further)) is None:
            self._log.closed(node, lp)
            return []
        node = replace(node, bound=max(node.bound, relaxed.bound + further))
        split = None
        design = domain.allowed[:-1].argmax(axis=1)
        if (basis := lp.basis(relaxed)) is not None:
            design = lp.rounded(relaxed)
            binding = self._check(design)
            if binding is not None and binding not in self._periods:
                self._periods = (*self._periods, binding)
            if relaxed.bound >= (cutoff := self.cutoff - further):
                self._log.closed(node, lp)
                return []
            lp.tighten_by_penalties(domain, relaxed, cutoff)
            if (size := self._size_to_count(node, lp, relaxed)) is not None:
                self._log.narrowed(node, lp, relaxed.bound + further, self._split_on_laying(size))
                return self._without_and_with(replace(node, basis=basis, origin=None), size)
            split = split_by_energy(self._pruner.energy, node, design, relaxed, cutoff - relaxed.bound)
            split = split or self._brancher.choose(lp, relaxed, cutoff) or self._split_by_rules(domain, design, relaxed)
        split = split or self._any_size_split(domain, design)
        self._log.narrowed(node, lp, relaxed.bound + further, split)
        if split:
            return node.children(split, relaxed.bound, basis)
        is_one_design = domain.allowed.any(axis=1).all()  # or else none is left
        return [replace(node, origin=None)] if is_one_design else []

    def _size_to_count(self, node: DomainNode, lp: NodeLp, relaxed: Relaxed) -> int | None:
        if not self.problem.buildable.max_sizes:
            return None
        weights = lp.option_weights(relaxed)
        return size_to_count(self._pruner, node.domain.allowed[:-1], node.counted, weights, self.problem.option_cost)

    def _split_on_laying(self, size: int) -> DomainSplit:
        return DomainSplit(False, len(self.problem.option_count) + size, 0.5, 0, (0.0, 0.0))

    def _without_and_with(self, node: DomainNode, size: int) -> list[DomainNode]:
        """The designs that lay none of a size, and those that lay some."""
        without = node.domain.copy()
        self._pruner.drop_size(without.allowed[:-1], size)
        return [
            replace(node, domain=without, path=node.path + LOWER),
            replace(node, counted=(*node.counted, size), path=node.path + UPPER),
        ]

    def _split_by_rules(self, domain: Domain, design: Design, relaxed: Relaxed) -> DomainSplit | None:
        assert relaxed.solution.values is not None
        head_m = relaxed.solution.values[len(relaxed.lp.block) :].reshape(domain.head.shape[:2]) + self._scales.datum
        return split_by_rules(self._pruner, domain.allowed[:-1], design, head_m.max(axis=0))

    def _any_size_split(self, domain: Domain, design: Design) -> DomainSplit | None:
        """Where the LP gives no lead, splitting sizes still ends at single designs, which EPANET judges."""
        allowed = domain.allowed[:-1]
        if not len(free := np.flatnonzero(allowed.sum(axis=1) > 1)):
            return None
        decision = int(self.run.rng.choice(free))
        return split_above(allowed, decision, design[decision])

    def _check(self, design: Design) -> int | None:
        """Have EPANET judge a design. If it fails only in periods that the LP leaves out, return the worst."""
        before = self.incumbent_cost
        binding = self._judge.judge(design, self._periods)
        if self.incumbent_cost < before:
            self._untested = design
        return binding
