"""Spatial branch and bound for one goal in one period, on the relaxation and tree search that sizing uses."""

import math

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.models.control.goal_lp import Goal
from wdnopt.models.control.relaxation import PeriodRelaxation
from wdnopt.models.network.branching import Brancher, DomainNode
from wdnopt.models.network.domain import Domain
from wdnopt.models.network.node_lp import Basis, Relaxed
from wdnopt.models.tree_search import OpenNodes
from wdnopt.problems.control import Build

_OPEN_NODES = 3000  # few, since there is a tree for each level, period and set of designs
_ROOT_GAIN = 0.3  # the root is tightened again while a round gains this share of what is left to the cutoff
_FIRST_AMBITION, _AMBITION = 0.68, 0.4  # the share of the gap that the first stage, and each later one, aims to close
_LEAST_WEIGHT = 1e-6  # options with less weight than this are no part of a relaxed solution


class PeriodTree:
    """Raises `bound`, on one goal in one period, towards `known`, a value that some design reaches.

    It does so in stages. Each stage searches a new tree under a cutoff part of the way from `bound` to `known`, since
    a low cutoff tightens ranges far more than `known` would. When that tree is exhausted, its cutoff is the new bound.
    """

    def __init__(self, period: PeriodRelaxation, goal: Goal, allowed: Bools, brancher: Brancher) -> None:
        self.period, self.goal, self._allowed, self._brancher = period, goal, allowed, brancher
        self.bound = -math.inf
        self.known = math.inf
        self.known_build: Build | None = None
        self.is_stuck = False
        self.guess: tuple[Build, Floats] | None = None  # the options and heads of the last relaxed solution
        # The first LP, over all of the tree's designs: its bound, and its weights by decision and option.
        self.has_root = False
        self.root_bound = -math.inf
        self.mix = np.zeros(allowed[:-1].shape)
        self._basis: Basis | None = None
        self._aim_above: float | None = None  # how far above its first LP the tree aims, while it knows no design
        self._tree: OpenNodes[DomainNode] = OpenNodes([], _OPEN_NODES)
        self._cutoff = math.inf
        self._ambition = _FIRST_AMBITION
        self._root: DomainNode | None = None

    @property
    def gap(self) -> float:
        """What more work could still add to the bound."""
        return 0.0 if self.is_stuck else self.known - self.bound

    def offer(self, options: Build, value: float) -> None:
        """Note a value that a design reaches, if the design is among those of this tree."""
        if value < self.known and self._allowed[np.arange(len(options)), options].all():
            self.known, self.known_build = value, options

    def within(self, allowed: Bools, aim: float) -> "PeriodTree":
        """The tree for fewer designs. If the known one is not among them, it aims `aim` above its bound."""
        tree = PeriodTree(self.period, self.goal, allowed, self._brancher)
        tree.bound, tree._basis, tree._aim_above = self.bound, self._basis, aim
        if self.known_build is not None:
            tree.offer(self.known_build, self.known)
        if self.mix[~allowed[:-1]].sum() < _LEAST_WEIGHT:  # the first LP would give the same solution again
            tree.has_root = True
            tree.root_bound = self.root_bound
            tree.mix = self.mix
            tree.guess = self.guess
            tree._aim()
        return tree

    def solve_root(self) -> None:
        """Solve the first LP, with no cutoff. If it has no solution, the bound is infinite."""
        period = self.period
        self.has_root = True
        period.layout.goal = self.goal
        relaxed = period.lp.relax(self._domain(), self._basis or period.basis, math.inf)
        self.root_bound = math.inf if relaxed is None else relaxed.bound + period.layout.constant
        self.bound = max(self.bound, self.root_bound)
        self.is_stuck = not math.isfinite(self.root_bound)
        if relaxed is not None and relaxed.solution.values is not None:
            self._basis = period.basis = period.lp.basis(relaxed)
            self.mix = period.lp.option_weights(relaxed)
            self._note_guess(relaxed)
        self._aim()

    def step(self) -> None:
        """Do one piece of work after the first LP: a round of tightening, or a node."""
        self.period.layout.goal = self.goal
        offset = self.period.layout.constant
        if self._root is None and not self._tree:
            self._cutoff = self.bound + self._ambition * (self.known - self.bound) - offset
            self._ambition = _AMBITION
            self._root = DomainNode(-math.inf, self._domain(), self._basis)
            self._tree = OpenNodes([], _OPEN_NODES)
        if self._root is not None:
            self._work_on_root(self._root)
        else:
            self._tree.push(self._children(self._tree.pop()))
        proven = min(self._tree.bound, self._cutoff, math.inf if self._root is None else self._root.bound)
        self.is_stuck = not self._tree and self._root is None and proven < self._cutoff
        self.bound = max(self.bound, proven + offset)

    def _domain(self) -> Domain:
        domain = self.period.domain.copy()
        domain.allowed[:] &= self._allowed
        return domain

    def _aim(self) -> None:
        """The stages need a finite value to aim at. Any value will do, since a cutoff only ever caps the bound."""
        if self.known_build is None:
            self.known = self.bound + (self._aim_above or max(abs(self.bound), 1.0))

    def _note_guess(self, relaxed: Relaxed) -> None:
        lp = self.period.lp
        assert relaxed.solution.values is not None
        heads = relaxed.solution.values[len(relaxed.lp.block) :] + lp.layout.scales.datum
        self.guess = (tuple(lp.rounded(relaxed).tolist()), heads)

    def _work_on_root(self, root: DomainNode) -> None:
        """Solve the root and tighten it, for another round. Once a round gains little, hand it to the tree."""
        lp = self.period.lp
        self._root = None
        if (relaxed := self._brancher.solve(lp, root, self._cutoff)) is None:
            return
        basis = lp.basis(relaxed)
        node = DomainNode(max(root.bound, relaxed.bound), root.domain, basis)
        if basis is None or relaxed.bound - root.bound < _ROOT_GAIN * (self._cutoff - relaxed.bound):
            self._tree.push([node])
            return
        lp.tighten_by_penalties(node.domain, relaxed, self._cutoff)
        if self.period.tighten_valves(node.domain, relaxed, self._cutoff):
            self._root = node

    def _children(self, node: DomainNode) -> list[DomainNode]:
        lp = self.period.lp
        if (relaxed := self._brancher.solve(lp, node, self._cutoff)) is None:
            return []
        if (basis := lp.basis(relaxed)) is not None:
            self._note_guess(relaxed)
            lp.tighten_by_penalties(node.domain, relaxed, self._cutoff)
            if split := self._brancher.choose(lp, relaxed, self._cutoff):
                return node.children(split, relaxed.bound, basis)
        self._tree.close(max(node.bound, relaxed.bound))  # the LP was not solved, or its solution is a true one
        return []
