"""The compiled solver is held to EPANET on networks with valves, tanks and controls."""

import numpy as np
import pytest
from search_towns import CONTROLS, FIRE, TANK_NETWORK, tank_town
from steady_networks import FEATURES, steady_problem

from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.snapshots import SnapshotTaker
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.newton.freezing import freezes_faithfully, frozen_system
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.runtime.run import Run


def frozen_at(problem, design):
    snapshots = SnapshotTaker(problem, Run()).frozen_run(design).snapshots
    return CompiledEvaluator(frozen_system(problem.network, build_system(problem), snapshots), Run()), snapshots


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("seed", range(3))
def test_heads_are_within_a_millimetre_of_epanet(tmp_path, feature, seed):
    problem, rng = steady_problem(tmp_path, seed, feature), np.random.default_rng(seed)
    assert freezes_faithfully(problem.network)
    compiled = frozen_at(problem, problem.largest)[0]
    epanet, design = EpanetEvaluator(problem, Run(), always_afresh=True), problem.largest
    for step in range(10):
        design = np.where(
            rng.random(len(design)) < (0.2 if step % 2 else 0.7), rng.integers(problem.option_count), design
        )
        compiled.violation(design)
        ours = compiled.solver.unfolded().head_m[:, np.argsort(compiled.folded.nodes)]
        for state in epanet.states(design):
            assert np.abs(ours - state.pressure_m - problem.network.elevation_m).max(axis=1).min() < 1e-3


@pytest.mark.parametrize("extra", ["[EMITTERS]\nB 0.5", "[OPTIONS]\nDemand Model PDA", "[TIMES]\nDuration 2"])
def test_storage_and_outflows_by_pressure_move_with_the_design(tmp_path, extra):
    assert not freezes_faithfully(steady_problem(tmp_path, 0, "tank", extra).network)


SWITCHED_OFF = "[CONTROLS]\nLINK P CLOSED AT TIME 1\nLINK P OPEN AT TIME 3\n"
RUNS = {
    "level controls": TANK_NETWORK,
    "a tank that fills": TANK_NETWORK.replace(CONTROLS, "").replace("T 42 2 0 6 7 0", "T 42 2 0 2.5 4 0"),
    "a tank that empties": TANK_NETWORK.replace(CONTROLS, "").replace("T 42 2 0 6 7 0", "T 62 0.3 0 6 4 0"),
    "timed controls": TANK_NETWORK.replace(CONTROLS, SWITCHED_OFF),
    "an emitter": TANK_NETWORK + "[EMITTERS]\nC 0.4\n",
}


@pytest.mark.parametrize("name", RUNS)
def test_a_frozen_run_has_epanets_heads_and_its_tightest_periods(tmp_path, name):
    problem, design = tank_town(tmp_path, more=FIRE, network=RUNS[name]), np.array([2, 1, 1, 2, 1])
    compiled, snapshots = frozen_at(problem, design)
    compiled.violation(design)
    ours = compiled.solver.unfolded().head_m[:, np.argsort(compiled.folded.nodes)]
    states = list(EpanetEvaluator(problem, Run()).states(design))
    frozen = [state for state in states if state.load_case or state.key in {snapshot.key for snapshot in snapshots}]
    assert len(frozen) == len(snapshots) < len(states)
    for state in frozen:
        assert np.abs(ours - state.pressure_m - problem.network.elevation_m).max(axis=1).min() < 1e-3
    assert max(states[:-1], key=lambda state: state.node_violation_m.max()) in frozen
    if name.startswith("a tank"):
        assert any(snapshot.is_full[0] if "fills" in name else snapshot.is_empty[0] for snapshot in snapshots)
