"""What design-for-control's workers do.

The driver imports this module to name its tasks. Each imports its solver itself, so that only workers wait for that.
"""

from wdnopt.heuristics.control.parameters import ControlParameters, MinlpParameters
from wdnopt.hydraulics.epanet.operation import ControlSimulator, Point
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.levels import Level
from wdnopt.runtime.messages import Candidate, Excluded, Impossible, NearMiss, Note, Statistics
from wdnopt.runtime.run import Run

_SAMPLE = 100
_BATCH = 250
_STARTS_SHARE = 0.3


def _verified_starts(run: Run, simulator: ControlSimulator, starts: list[Point]) -> list[Point]:
    """As many as a share of the budget allows: the two ends first, and the rest in random order."""
    verified = []
    for at in dict.fromkeys([0, len(starts) - 1, *run.rng.permutation(len(starts)).tolist()]):
        if point := simulator.verified(starts[at]):
            verified.append(point)
        if run.done or run.progress > _STARTS_SHARE:
            break
    run.send(Candidate(verified))
    return verified


def search(run: Run, problem: ControlProblem, parameters: ControlParameters, starts: list[Point]) -> None:
    """Points leave only after a simulation of their own from the start: a sample early on, and all at the end."""
    from wdnopt.heuristics.control.mosa import Mosa
    from wdnopt.heuristics.control.paper_mosa import PaperMosa

    simulator = ControlSimulator(problem, run)
    seeds = _verified_starts(run, simulator, starts) if starts else []
    began = run.progress
    end = 0.9
    mosa = (PaperMosa if parameters.variant == "paper" else Mosa)(simulator, parameters, seeds)

    def publish(count: int) -> None:
        points = mosa.front.thinned(count).points
        points = [*points[:1], *points[-1:], *(points[at] for at in run.rng.permutation(len(points)))]
        for first in range(0, len(points), _BATCH):
            if run.done and first:
                break
            batch = sorted(points[first : first + _BATCH], key=lambda point: point.build)
            run.send(Candidate([point for old in batch if (point := simulator.verified(old))]))
        if not points:
            run.send(NearMiss(mosa.nearest, mosa.nearest.violation))

    for until in (0.03, 0.2, 0.5):
        mosa.anneal(began, until, end)
        before = run.progress
        publish(_SAMPLE)
        # Leave the time that verifying the whole front will take.
        each = (run.progress - before) / (min(len(mosa.front), _SAMPLE) + 2)
        end = max(0.97 - 1.1 * each * parameters.points, 0.6) if len(mosa.front) > _SAMPLE else 0.95
    mosa.anneal(began, end, end)
    publish(parameters.points)
    run.send(Statistics({"evaluations": run.evaluations}))


def bound(run: Run, problem: ControlProblem, levels: list[Level], points: list[Point], gap: float) -> None:
    """Bound these levels. `points` outline the front, and have their readings; there may be none."""
    from wdnopt.models.audit import ExcludedError
    from wdnopt.models.control.levels import LevelBounds
    from wdnopt.models.network.first_ranges import UnboundedError

    try:
        bounds = LevelBounds(problem, run, points)
        bounds.audit(levels)
    except UnboundedError as error:
        run.send(Note(f"The bounds are weaker than usual: they do not model the network's {error}."))
    except ExcludedError as error:
        run.send(Excluded(str(error)))
    else:
        if bounds.is_infeasible():
            run.send(Impossible("The relaxation has no solution, so no design meets the limits."))
        else:
            bounds.solve(levels, gap)


def minlp(
    run: Run, problem: ControlProblem, levels: list[Level], points: list[Point], parameters: MinlpParameters
) -> None:
    from wdnopt.drivers.control.minlp import solve_levels

    solve_levels(run, problem, levels, points, parameters)
