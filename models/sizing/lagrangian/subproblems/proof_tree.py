"""The tree of splits and its leaves' bounds. A leaf's bound is its parent's, or that of a `Lagrangian` of its own."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.system import System
from wdnopt.jit import kernel
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate, Leaf, Path, Split, restricted
from wdnopt.models.sizing.lagrangian.statement.core import Core, CoreInputs, skeleton_of
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import cores_of
from wdnopt.models.sizing.lagrangian.subproblems.dual import Lagrangian
from wdnopt.models.sizing.lagrangian.subproblems.tree_costs import tree_costs


@kernel
def _fill_losses(laws: Floats, flows: Floats, speeds: Floats, out: Floats) -> None:
    for row in range(len(out)):
        out[row] = head_loss(laws[row], flows[row], speeds[row])[0]


def losses(laws: Floats, flows: Floats, speeds: Floats) -> Floats:
    _fill_losses(laws, flows, speeds, out := np.empty(len(laws)))
    return out


class ProofTree:
    """`system` is tolerant. The leaves cover every design, but for those of leaves that other workers hold."""

    header: Certificate  # without leaves
    cores: list[Core]  # by period, before any split

    def __init__(self, system: System, report: Callable[[Certificate], None]) -> None:
        self.system, self._report = system, report
        self.skeleton = skeleton_of(system)
        self.leaves: dict[Path, Leaf] = {}
        self.threads = 1

    @property
    def bound(self) -> float:
        return min((leaf.bound for leaf in self.leaves.values()), default=-math.inf)

    @property
    def periods(self) -> tuple[int, ...]:
        return self.header.periods

    def build_cores(self, periods: Sequence[int]) -> None:
        self.cores = cores_of(CoreInputs(self.system, self.skeleton, losses, tree_costs), periods)

    def hold(self, certificate: Certificate, is_proven: bool = False) -> None:
        """Take a certificate's leaves. Their bounds count only if another worker of this run has proven them."""
        self.header = replace(certificate, leaves=())
        self.leaves = {leaf.path: leaf if is_proven else replace(leaf, bound=-math.inf) for leaf in certificate.leaves}

    def lagrangian(self, leaf: Leaf) -> Lagrangian:
        return Lagrangian(self.header, restricted(self.cores, leaf.path), leaf, self.threads)

    def keep(self, proven: Lagrangian, steps: int) -> bool:
        """Give a leaf these multipliers if they show more than its own, and return whether they do."""
        held = self.leaves.get(proven.path)
        if held is None or proven.bound > held.bound:
            self.leaves[proven.path] = Leaf(proven.path, proven.bound, proven.multipliers, steps)
            return True
        self.leaves[proven.path] = replace(held, steps=steps)
        return False

    def split(self, path: Path, split: Split) -> list[Leaf]:
        """Replace a leaf by the two sides of a split, which begin with its multipliers and its bound."""
        parent = self.leaves.pop(path)
        children = [replace(parent, path=(*path, split._replace(is_above=side))) for side in (False, True)]
        self.leaves |= {child.path: child for child in children}
        self.report([child.path for child in children])
        return children

    def give_up(self, paths: Iterable[Path]) -> Certificate:
        return replace(self.header, leaves=tuple(self.leaves.pop(path) for path in paths))

    def report(self, paths: Iterable[Path]) -> None:
        self._report(replace(self.header, leaves=tuple(self.leaves[path] for path in paths)))
