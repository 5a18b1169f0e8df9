"""The surrogate's estimates, and the full evaluation behind it, are held to EPANET."""

import numpy as np
import pytest
from search_towns import fire_town, workspace_at

from wdnopt.heuristics.sizing.search.surrogate.active_set import active_set
from wdnopt.heuristics.sizing.search.surrogate.rows_kernel import fill_rows
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.runtime.run import Run


def surrogate_at(problem, design):
    work = workspace_at(problem, problem.largest)
    work.judge.fit_model_to(design)
    return work.judge.model.surrogate


def fire_pressures_m(problem, design):
    """By hydrant and flow, EPANET's pressure at every node."""
    states = {state.load_case: state for state in EpanetEvaluator(problem, Run()).states(design)}
    return {fire.hydrant[:2]: states[fire.name].pressure_m for fire in problem.fires}


@pytest.mark.parametrize("feed", ["reservoir", "valve", "tank"])
def test_a_full_evaluation_finds_epanets_least_slack(tmp_path, feed):
    problem, rng = fire_town(tmp_path, feed=feed, more="renewal"), np.random.default_rng(0)
    for _ in range(5):
        design = np.minimum(problem.smallest + rng.integers(4, size=len(problem.smallest)), problem.largest)
        surrogate = surrogate_at(problem, design)
        slack, nodes = surrogate.evaluate(design).slack, surrogate.solver.folded.nodes
        states = [state for state in EpanetEvaluator(problem, Run()).states(design) if state.load_case]
        truth = -np.max([state.node_violation_m for state in states], axis=0)[nodes]
        is_limited = np.isfinite(truth)
        assert slack[1, : len(nodes)][is_limited] == pytest.approx(truth[is_limited], abs=2e-3)


@pytest.mark.parametrize(("feed", "seed"), [("reservoir", 0), ("reservoir", 1), ("tank", 2)])
def test_the_surrogate_predicts_what_another_option_does_in_epanet(tmp_path, feed, seed):
    problem = fire_town(tmp_path, seed, feed=feed, more="renewal")
    design = problem.smallest + 2
    surrogate = surrogate_at(problem, design)
    solver, pipes, nodes = surrogate.solver, surrogate.pipes, surrogate.solver.folded.nodes
    model = active_set(solver, pipes, surrogate.evaluate(design)).rows
    assert fill_rows(solver.equations, solver.balance, solver.cases, solver.inverse, pipes, model, 0)
    rows = np.flatnonzero((model.limit < len(nodes)) & (solver.cases.hydrant[model.case] >= 0))
    fires = [(nodes[solver.cases.hydrant[case]], solver.cases.fire_flow[case]) for case in model.case[rows]]

    def pressures_m(trial):
        by_fire = fire_pressures_m(problem, trial)
        return np.array([by_fire[fire][nodes[limit]] for fire, limit in zip(fires, model.limit[rows], strict=True)])

    before, predicted, true = pressures_m(design), [], []
    for link, decision in enumerate(pipes.decision):
        for option in design[decision] + np.array([-1, 2]) if (pipes.decision == decision).sum() == 1 else ():
            old, new = (pipes.capacity[link, own] + model.bypass[link, rows] for own in (design[decision], option))
            predicted.append(model.effect[link, rows] * (1 / new**2 - 1 / old**2))
            true.append(pressures_m(np.where(np.arange(len(design)) == decision, option, design)) - before)
    predicted, true = np.array(predicted), np.array(true)
    assert len(true) > 30 and np.abs(true).max() > 1
    assert np.abs(predicted - true).sum() < 0.1 * np.abs(true).sum()
    is_near = np.abs(predicted - true) < 0.25 * np.abs(true) + 0.1  # the error that the walk allows for
    assert is_near.mean() > 0.995  # a full evaluation catches the rest
