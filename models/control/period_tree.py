"""Spatial branch and bound for one goal in one period, on the relaxation and tree search that sizing uses."""

import math
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.models.control.goal_lp import Goal, GoalLayout
from wdnopt.models.network.branching import Brancher, Split
from wdnopt.models.network.domain import Domain
from wdnopt.models.network.node_lp import Basis, NodeLp
from wdnopt.models.tree_search import OpenNodes
from wdnopt.problems.control import Build
from wdnopt.runtime.run import Run

_OPEN_NODES = 3000  # few, since there is a tree for each level, period and set of designs
_ROOT_GAIN = 0.1  # the root is tightened again while a round gains this share of what is left to the cutoff
_AMBITION = 0.4  # the share of the gap that each new tree sets out to close


@dataclass(frozen=True, eq=False)
class _Node:
    bound: float
    domain: Domain
    basis: Basis | None = None
    origin: tuple[Split, bool, float] | None = None  # the split that made it, its side, and the parent's bound


class PeriodRelaxation:
    """What the goals of one period share: its LP and its tightened ranges."""

    def __init__(self, layout: GoalLayout, domain: Domain, run: Run) -> None:
        self.layout, self.domain, self.lp = layout, domain, NodeLp(layout, run)
        self.is_empty = False

    def tighten(self, until: float) -> None:
        self.layout.goal = Goal((1.0, 0.0, 0.0))
        if (relaxed := self.lp.relax(self.domain, None, math.inf)) is None:
            self.is_empty = True
        elif relaxed.solution.values is not None:
            self.lp.tighten_by_optimising(self.domain, relaxed, math.inf, until)


class PeriodTree:
    """Raises `bound`, on one goal in one period, towards `known`, a value that some design reaches.

    It does so in stages. Each stage searches a new tree under a cutoff part of the way from `bound` to `known`, since
    a low cutoff tightens ranges far more than `known` would. When that tree is exhausted, its cutoff is the new bound.
    """

    def __init__(self, period: PeriodRelaxation, goal: Goal, allowed: Bools, brancher: Brancher) -> None:
        self.period, self.goal, self._allowed, self._brancher = period, goal, allowed, brancher
        self.bound, self.known = -math.inf, math.inf
        self.known_build: Build | None = None
        self.is_stuck = False
        self.guess: tuple[Build, Floats] | None = None  # the options and heads of the last relaxed solution
        self._tree: OpenNodes[_Node] = OpenNodes([], _OPEN_NODES)
        self._cutoff = math.inf
        self._root: _Node | None = None

    @property
    def gap(self) -> float:
        """What more work could still add to the bound."""
        return 0.0 if self.is_stuck else self.known - self.bound

    def offer(self, options: Build, value: float) -> None:
        """Note a value that a design reaches, if the design is among those of this tree."""
        if value < self.known and self._allowed[np.arange(len(options)), options].all():
            self.known, self.known_build = value, options

    def within(self, allowed: Bools, guessed_value: float) -> "PeriodTree":
        """The tree for fewer designs. `guessed_value` stands in for the known value if that is not among them."""
        tree = PeriodTree(self.period, self.goal, allowed, self._brancher)
        tree.bound, tree.known = self.bound, max(guessed_value, self.known + 1e-9)
        if self.known_build:
            tree.offer(self.known_build, self.known)
        return tree

    def step(self) -> None:
        """Do one piece of work: the first LP, a round of tightening, or a node."""
        self.period.layout.goal = self.goal
        offset = self.period.layout.constant
        if self._root is None and not self._tree:
            self._cutoff = self.known if self.bound == -math.inf else self.bound + _AMBITION * (self.known - self.bound)
            self._cutoff -= offset
            self._root = _Node(-math.inf, self.period.domain.copy())
            self._root.domain.allowed[:] &= self._allowed
            self._tree = OpenNodes([], _OPEN_NODES)
        if self._root is not None:
            self._work_on_root(self._root)
        else:
            self._tree.push(self._children(self._tree.pop()))
        proven = min(self._tree.bound, self._cutoff, math.inf if self._root is None else self._root.bound)
        self.is_stuck = not self._tree and self._root is None and proven < self._cutoff
        self.bound = max(self.bound, proven + offset)

    def _work_on_root(self, root: _Node) -> None:
        """Solve the root and tighten it, for another round. Once a round gains little, hand it to the tree."""
        lp, self._root = self.period.lp, None
        relaxed = lp.relax(root.domain, root.basis, self._cutoff)
        if relaxed is None or relaxed.bound >= self._cutoff:
            return
        if self.bound == -math.inf:  # the first LP only sets the scale for the cutoff
            self._cutoff = relaxed.bound
            return
        node = _Node(
            max(root.bound, relaxed.bound),
            root.domain,
            None if relaxed.solution.values is None else lp.basis(relaxed.lp),
        )
        if node.basis is None or relaxed.bound - root.bound < _ROOT_GAIN * (self._cutoff - relaxed.bound):
            self._tree.push([node])
            return
        lp.tighten_by_penalties(node.domain, relaxed, self._cutoff)
        lp.tighten_by_optimising(node.domain, relaxed, self._cutoff, 1.0)
        self._root = node

    def _children(self, node: _Node) -> list[_Node]:
        lp = self.period.lp
        relaxed = lp.relax(node.domain, node.basis, self._cutoff)
        if node.origin:
            split, upper, before = node.origin
            self._brancher.learn(split, upper, min(relaxed.bound if relaxed else math.inf, self._cutoff) - before)
        if relaxed is None or relaxed.bound >= self._cutoff:
            return []
        bound, values = max(node.bound, relaxed.bound), relaxed.solution.values
        if values is None:
            self._tree.close(bound)
            return []
        basis = lp.basis(relaxed.lp)
        self.guess = (
            tuple(lp.rounded(relaxed).tolist()),
            np.asarray(values[len(relaxed.lp.block) :] + lp.layout.scales.datum),
        )
        lp.tighten_by_penalties(node.domain, relaxed, self._cutoff)
        chosen = self._brancher.choose(
            lp.layout, relaxed.lp, lp.solver, values, relaxed.bound, self._cutoff - relaxed.bound
        )
        if chosen is None:
            self._tree.close(bound)  # the relaxed solution mixes nothing: it is a true one
            return []
        return [
            _Node(bound, chosen.applied(node.domain, up), basis, (chosen, up, relaxed.bound)) for up in (False, True)
        ]
