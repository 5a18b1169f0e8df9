"""The tasks that prove lower bounds for sizing, and the choice between the Lagrangian and the vertex LP's tree."""

import math
import pickle
from functools import partial

from wdnopt.hydraulics.epanet.life_cost import cost_of_energy
from wdnopt.hydraulics.system import System
from wdnopt.models.audit import ExcludedError
from wdnopt.models.network.branching import DomainNode
from wdnopt.models.network.first_ranges import UnboundedError
from wdnopt.models.sizing.energy import PumpEnergy
from wdnopt.models.sizing.lagrangian.ascent.period_choice import seconds_of
from wdnopt.models.sizing.lagrangian.prover import Handover
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.lagrangian.subproblems.fixing import fixed_ranges
from wdnopt.models.sizing.proving.inbox import BoundInbox
from wdnopt.models.sizing.rough_cost import rough_cost
from wdnopt.models.sizing.tree.branch_and_bound import BranchAndBound
from wdnopt.models.sizing.tree.design_judge import DesignJudge
from wdnopt.models.sizing.tree.enumeration import enumerate_designs, is_enumerable
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Bound, Branching, Excluded, Note, Proven
from wdnopt.runtime.run import Run

_TINY_LINKS = 12  # the tree proves such a network before the Lagrangian has warmed up
_SMALL_LINKS = 70  # up to here the tree has a chance to close the gap. The Lagrangian's gap does not foretell it
_FAR_DEARER = 3.0  # times the rough cost: such a design is likely the file's own pipes, and no guide to the optimum
_MOST_PAID_PERIODS = 6  # the tree's LP must hold every period in which a pump of unknown flow pays for energy
_BRIEF_SHARE = 0.06  # of the run: for the root where a tree or enumeration may follow
_WORTH_A_DOUBLING = 0.03  # of the gap: the root goes on while doubling its steps gains this much
_WORTH_A_BRIEF_DOUBLING = 0.15
_NARROW_GAP = 0.05  # within it, fixing leaves the tree so little that it is always worth going on with
_TRIAL_SHARES = (0.02, 0.04, 0.08, 0.16)  # of the time left
_LAGRANGIANS_HOPE = 0.15  # of its gap: about what it would close with the rest of the time
_END = 0.99


def bound(
    run: Run, problem: SizingProblem, incumbent: Design | None, expect_designs: bool, start: Certificate | None = None
) -> None:
    """The Lagrangian's root, and then whichever suits: the tree, enumeration, or branching on the Lagrangian."""
    system = bounding_system(problem)
    inbox = BoundInbox(run, problem, system, incumbent)
    if expect_designs:
        inbox.wait_for_design()
    tree = tree_for(problem, system, run, inbox.cost, keeps_proof=True)
    proven = problem.least_cost
    try:
        if tree is None or not (is_tiny(system) or tree.is_empty):
            _ascend(run, inbox, start, is_brief=tree is not None or is_enumerable(problem))
            proven = max(inbox.prover.bound, proven)
        # A bound that is dearer than any design shows that there is none. Energy has no greatest cost to speak of.
        if proven > problem.greatest_cost * (1 + 1e-6) and (problem.energy is None or proven == math.inf):
            run.send(Bound(math.inf))
            return
        if tree is not None:
            if run.done or run.progress >= _END or _search_tree(run, inbox, tree):
                return
            inbox.prover.ascend(_END, _WORTH_A_DOUBLING, seconds_of(run))
        if not is_enumerable(problem):
            run.send(Branching())
            inbox.prover.branch(_END)
            return
    except ExcludedError as error:
        run.send(Excluded(str(error), problem.least_cost if inbox.audit.is_refuted else proven))
    if is_enumerable(problem):
        enumerate_designs(problem, DesignJudge(problem, system, run, inbox.cost), run)


def is_tiny(system: System) -> bool:
    return len(system.start) <= _TINY_LINKS


def tree_for(
    problem: SizingProblem, system: System, run: Run, cost: float, keeps_proof: bool = False
) -> BranchAndBound | None:
    """None where the tree cannot be used or has no chance. It learns of uniformity only as it fixes sizes."""
    weighs_uniformity = system.resilience is not None and problem.resilience.weighs_uniformity
    most_links = _TINY_LINKS if weighs_uniformity else _SMALL_LINKS
    if len(system.start) > most_links or len(PumpEnergy(problem, system).paid_periods) > _MOST_PAID_PERIODS:
        return None
    try:
        return BranchAndBound(problem, system, run, cost, keeps_proof)
    except UnboundedError:
        return None


def _ascend(run: Run, inbox: BoundInbox, start: Certificate | None, is_brief: bool) -> None:
    prover = inbox.prover
    rough = rough_cost(inbox.problem, prover.system)
    design = inbox.design
    of_options = math.inf if design is None else inbox.problem.cost_of_options(design)
    guess = of_options if of_options < _FAR_DEARER * rough else rough  # the ascent is slow if this is far too high
    if design is not None:
        guess += cost_of_energy(inbox.problem, design)
    root_share = _BRIEF_SHARE if is_brief else 1.0
    has_resumed = prover.resume_or_start(start, guess, seconds_of(run), root_share, inbox.tightest_first)
    if start is not None and not has_resumed:
        run.send(Note("The start's certificate is of another problem, so the bound was proven anew."))
    if is_brief:
        prover.ascend(run.progress + _BRIEF_SHARE, _WORTH_A_BRIEF_DOUBLING)
    else:
        prover.ascend(_END, _WORTH_A_DOUBLING)


def _search_tree(run: Run, inbox: BoundInbox, tree: BranchAndBound) -> bool:
    """Return False if the tree was given up, since the Lagrangian will do better with the time that is left."""
    prover = inbox.prover
    if inbox.design is not None:
        tree.adopt(inbox.design)
    if () in prover.leaves and tree.cutoff < math.inf:
        inbox.audit.test(inbox.design, prover, is_urgent=True)
        if fixed := fixed_ranges(prover.periods, prover.proven_root(), tree.cutoff):
            run.send(Proven(fixed))
            cores = list(zip(prover.periods, prover.cores, strict=True))
            tree.narrow(partial(fixed.narrow, prover.system, prover.skeleton, cores))
    tree.start_at_root(inbox.problem.least_cost)
    if not is_enumerable(inbox.problem) and _is_hopeless(run, tree, prover.bound):
        return False
    run.send(Branching())
    tree.search()
    return True


def _is_hopeless(run: Run, tree: BranchAndBound, by_lagrangian: float) -> bool:
    """Try the tree until it passes the Lagrangian's bound, or shows by its pace that it never will.

    Its bound rises by about as much with each doubling of its time.
    """
    if by_lagrangian >= (1 - _NARROW_GAP) * tree.cutoff:
        return False
    began = run.progress
    bounds: list[float] = []
    for share in _TRIAL_SHARES:
        tree.search(began + share * (1 - began))
        bounds.append(tree.bound)
        if tree.bound >= by_lagrangian or not tree.open_nodes:
            return False
    doublings_left = -math.log2(_TRIAL_SHARES[-1])
    hoped_of_tree = bounds[-1] + doublings_left * (bounds[-1] - bounds[-2])
    return hoped_of_tree < by_lagrangian + _LAGRANGIANS_HOPE * (tree.cutoff - by_lagrangian)


def subtree(run: Run, problem: SizingProblem, incumbent: Design | None, nodes: bytes) -> None:
    """Go on with the leaves of a Lagrangian, or the nodes of a tree, that another task has given up."""
    system = bounding_system(problem)
    shared: Handover | list[DomainNode] = pickle.loads(nodes)  # as bytes, they spare the driver our imports
    try:
        if isinstance(shared, Handover):
            inbox = BoundInbox(run, problem, system, incumbent)
            inbox.prover.take_over(shared)
            run.send(Bound(inbox.prover.bound))  # a newer design may leave nothing to do, and so nothing to report
            run.send(Branching())
            inbox.prover.branch(_END)
        else:
            tree = BranchAndBound(problem, system, run, keeps_proof=True)
            if incumbent is not None:
                tree.adopt(incumbent)
            tree.start_at(shared)
            run.send(Branching())
            tree.search()
    except ExcludedError as error:
        run.send(Excluded(str(error), problem.least_cost))
