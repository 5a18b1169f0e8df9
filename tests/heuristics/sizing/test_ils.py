import numpy as np
import pytest
from chains import PIPES, chain_problem, chain_search, spy

import wdnopt
from wdnopt.heuristics.sizing import ils
from wdnopt.heuristics.sizing.ils import IlsParameters
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import low_cost_start
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.runtime.run import Run


def new_search(problem, compiled=True, **budget):
    run = Run(**budget)
    evaluator = CompiledEvaluator(build_system(problem), run) if compiled else EpanetEvaluator(problem, run)
    return Search(problem, evaluator, run)


@pytest.mark.parametrize(("rate", "enlarged"), [(0.1, 4), (0.5, 20), (0.001, 1)])
def test_each_descent_starts_from_the_best_design_with_a_share_of_its_pipes_enlarged(
    tmp_path, monkeypatch, rate, enlarged
):
    search, descents = chain_search(chain_problem(tmp_path), 3, 1000), spy(monkeypatch, ils, "local_search")
    ils.ils(search, None, IlsParameters(perturbation_rate=rate))
    starts = [start for _, start, _ in descents[1:]]
    assert len({start.tobytes() for start in starts}) > 5
    assert all(sorted(start) == [3] * (PIPES - enlarged) + [4] * enlarged for start in starts)


@pytest.mark.parametrize(("memory", "tries"), [(True, 1), (False, 4)])
def test_memory_spares_a_pipe_that_has_failed(tmp_path, memory, tries):
    least = np.array([3] + [0] * (PIPES - 1))
    search = chain_search(chain_problem(tmp_path), least, 1000)
    assert np.array_equal(ils.local_search(search, np.full(PIPES, 3), IlsParameters(memory=memory)), least)
    assert sum(trial[0] == 2 for trial in search.evaluator.trials) == tries


def test_a_greedy_descent_takes_the_longest_pipes_first(tmp_path):
    search = chain_search(chain_problem(tmp_path), 3, 1000)
    ils.local_search(search, np.full(PIPES, 3), IlsParameters(grasp_share=0))
    assert [trial.argmin() for trial in search.evaluator.trials] == list(range(PIPES))


@pytest.mark.parametrize(("parameters", "count"), [({"iterations": 3}, 3), ({"perturbation_rate": 0}, 1)])
def test_it_ends_at_its_iteration_limit_or_with_nothing_to_perturb(tmp_path, monkeypatch, parameters, count):
    search, descents = chain_search(chain_problem(tmp_path), 3, 1000), spy(monkeypatch, ils, "local_search")
    ils.ils(search, None, IlsParameters(**parameters))
    assert len(descents) == count and search.run.sent[-1].values == {"iterations": count}


def test_with_ties_in_a_fixed_order_the_papers_steps_cannot_leave_two_loops_first_valley(two_loop):
    """Its eight pipes are equally long, and 10% of them is one. So each best design has only eight successors.

    This follows all of them under EPANET, by the paper's steps written out plainly. The optimum is 419,000.
    """
    is_feasible, steps = EpanetEvaluator(two_loop, Run()).is_feasible, np.eye(8, dtype=int)

    def descended(design):
        waiting = list(range(8))
        while waiting:
            pipe = waiting.pop(0)
            if design[pipe] > 0 and is_feasible(design - steps[pipe]):
                design = design - steps[pipe]
                waiting.append(pipe)
        return design

    reached = [descended(next(design for size in range(14) if is_feasible(design := np.full(8, size))))]
    for best in reached:
        successors = [descended(best + step) for step in steps if is_feasible(best + step)]
        reached += [design for design in successors if two_loop.cost(design) < two_loop.cost(best)]
    assert min(map(two_loop.cost, reached)) == pytest.approx(544_000)


def test_with_ties_at_random_the_perturbation_pays_on_two_loop(two_loop):
    def median_cost(rate):
        searches = [new_search(two_loop, evaluations=2000, seed=seed) for seed in range(7)]
        for search in searches:
            ils.ils(search, None, IlsParameters(perturbation_rate=rate))
        return np.median([search.best_cost for search in searches])

    assert median_cost(0.1) < min(460_000, median_cost(0))


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("far", "near", "expected"), [("1 0", "0 1", [2, 1]), ("0 1", "1 0", [2, 0])])
def test_low_cost_start_serves_the_periods_in_turn(tmp_path, compiled, far, near, expected):
    """Two pipes in a row, with sizes of 100, 120 and 200 mm, may lose 30 m. Each junction draws in one period.

    The far one's 10 L/s lose 19.1, 7.8 or 0.7 m in each pipe. The near one's 30 L/s need the first pipe at 200 mm,
    and then the far one needs nothing more. If the far one comes first, it has the second pipe enlarged before that.
    """
    lines = ["[RESERVOIRS]", "R 40", "[JUNCTIONS]", "near 0 30 near", "far 0 10 far", "[PIPES]"]
    lines += ["P1 R near 1000 100 130", "P2 near far 1000 100 130", "[PATTERNS]", f"far {far}", f"near {near}"]
    (tmp_path / "n.inp").write_text("\n".join([*lines, "[TIMES]", "Duration 1", "[OPTIONS]", "Units LPS"]))
    problem = wdnopt.sizing_problem(tmp_path / "n.inp", [(100, 1), (120, 2), (200, 3)], min_pressure_m=10)
    assert low_cost_start(new_search(problem, compiled), np.array([1, 0])).tolist() == expected
