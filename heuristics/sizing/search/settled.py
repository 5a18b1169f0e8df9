"""The main loop of `search` for networks that have valves, tanks or controls, but no memory.

The moves run on the compiled solver, with the links as one run of EPANET sets them (see `newton/settling.py`).
EPANET checks each design before it is recorded. Where it disagrees, the links are settled again under that design.
"""

from wdnopt.heuristics.sizing.search import parameters as tuning
from wdnopt.heuristics.sizing.search.portfolio import Portfolio
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.newton.settling import settled_system
from wdnopt.hydraulics.system import System
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Note, Statistics
from wdnopt.runtime.run import Run


def search_settled(problem: SizingProblem, system: System, run: Run, start: Design | None) -> Design | None:
    """Search until the run is done or the compiled solver proves of no use. Return the best design, or `start`."""
    search = Search(problem, EpanetEvaluator(problem, run, always_afresh=True), run)
    own = problem.design_from(problem.diameters_in(problem.network), problem.network.name, nearest=True)
    starts = [design for design in (start, own, problem.largest // 2, problem.largest) if design is not None]
    starts.sort(key=lambda design: _breach(search, design))
    run.send(Statistics({"evaluator": CompiledEvaluator.name}))
    design: Design | None = starts[0] if search.best is None else search.best
    for _ in range(tuning.SETTLINGS):
        if design is None or run.done or (settled := settled_system(problem, system, design)) is None:
            break
        design = _play(search, settled, design)
    if not run.done:
        run.send(Note("The compiled evaluator does not suit this network, so the search went on with EPANET."))
    return start if search.best is None else search.best


def _breach(search: Search, design: Design) -> float:
    """How far EPANET finds the design beyond its limits. One that meets them is recorded, and gives 0."""
    amount = search.evaluator.violation(design).amount
    if amount > TOLERANCE / 2:
        search.record_near(design, amount)
        return amount
    search.record(design)
    return 0.0


def _play(search: Search, system: System, design: Design) -> Design | None:
    """Play moves from this design. Return one that EPANET disputes, if a turn brings such a design and no gain."""
    run, disputed = search.run, list[Design]()

    def check(found: Design) -> None:
        if search.problem.cost(found) < search.best_cost and _breach(search, found) > 0:
            disputed.append(found.copy())

    portfolio = Portfolio(system, run, check)
    portfolio.first_guess()
    while not run.done:
        search.listen()
        if search.incumbent is not None:
            search.record(search.incumbent)
        to_beat = search.best_cost
        disputed.clear()
        if search.best is None and run.progress > tuning.SETTLED_PATIENCE:
            return None
        if search.best is None:
            design = portfolio.polish(design, tuning.REHEATS["warm"])
        else:
            portfolio.play(portfolio.choose(to_beat), search.best)
        run.send(Statistics({"turns": portfolio.turns, "wins": portfolio.wins}))
        if disputed and search.best_cost == to_beat:
            return disputed[-1]
    return None
