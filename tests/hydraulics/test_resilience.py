"""The two indices, against WNTR and against calculations by hand."""

import numpy as np
import pytest
from networks import random_case

import wdnopt
from wdnopt.hydraulics.resilience import check_index, uniformity
from wdnopt.verification.inspection import inspect_design

FORK = """[JUNCTIONS]
A 10 {demand}
B 5 {demand}
[RESERVOIRS]
R {head}
[PIPES]
1 R A 1000 200 120
2 A B 1000 100 120
3 A B 1000 150 120 0 Closed
[OPTIONS]
Units LPS
"""


def fork(folder, head=60, demand=5, **keys):
    (path := folder / "fork.inp").write_text(FORK.format(head=head, demand=demand))
    return wdnopt.sizing_problem(path, [(100, 1), (200, 2)], min_pressure_m=20, **{"size": ["1", "2"]} | keys)


def by_hand(first_mm, second_mm, at_a=1.0, at_b=1.0, flow=0.005, least=(30, 25)):
    def loss(flow, mm):
        return 10.6668 * 1000 * (flow / 120) ** 1.852 / (mm / 1000) ** 4.871

    a = 60 - loss(2 * flow, first_mm)
    return (at_a * (a - least[0]) + at_b * (a - loss(flow, second_mm) - least[1])) / (120 - sum(least))


def verification(problem, design):
    return inspect_design(problem, np.array(design)).verification


@pytest.mark.filterwarnings("ignore")
def test_todinis_index_is_wntrs(tmp_path):
    wntr = pytest.importorskip("wntr")
    traits = set()
    for seed in range(12):
        case = random_case(tmp_path, seed)
        case.keys |= {"resilience": {"index": "todini"}, "pressure_at": "junctions"}
        if "POWER" in case.path.read_text() or "D-W" in case.path.read_text():
            continue
        problem = case.problem()
        (path := tmp_path / "design.inp").write_bytes(problem.design_file(problem.largest).data)
        model = wntr.network.WaterNetworkModel(str(path))
        model.options.hydraulic.accuracy = 1e-6
        found = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
        head, pressure, demand = (found.node[name].astype(float) for name in ("head", "pressure", "demand"))
        theirs = wntr.metrics.todini_index(
            head, pressure, demand, found.link["flowrate"], model, case.keys["min_pressure_m"]
        )
        assert verification(problem, problem.largest).resilience == pytest.approx(theirs.min(), abs=5e-5)
        traits |= {("pumps", model.num_pumps > 0), ("sources", model.num_reservoirs), ("periods", len(theirs))}
    assert traits >= {("pumps", True), ("sources", 2), ("periods", 3)}


def test_network_resilience_counts_only_pipes_that_are_built(tmp_path):
    problem = fork(tmp_path, resilience={})
    assert verification(problem, [1, 0]).resilience == pytest.approx(by_hand(200, 100, at_a=0.75), abs=1e-4)
    assert verification(fork(tmp_path), [1, 0]).resilience is None


def test_a_twin_counts_as_a_pipe_of_its_own(tmp_path):
    existing = [{"pipes": ["1"], "duplicate": [(200, 2)]}]
    problem = fork(tmp_path, resilience={}, size=["2"], existing=existing)
    as_one_mm = 200 * 2 ** (1.852 / 4.871)
    assert verification(problem, [0, 0]).resilience == pytest.approx(by_hand(200, 100, at_a=0.75), abs=1e-4)
    assert verification(problem, [1, 0]).resilience == pytest.approx(by_hand(as_one_mm, 100, at_a=5 / 6), abs=1e-4)


def test_uniformity_is_one_where_no_pipe_meets():
    assert uniformity(3, np.array([0, 0, 1]), np.array([1, 1, 2]), np.array([1.0, 3, 0])) == pytest.approx(
        [2 / 3, 2 / 3, 1]
    )


def test_a_load_case_counts_under_its_own_pressures(tmp_path):
    case = {"name": "peak", "demand_factor": 2, "limits": {"min_pressure_m": 10}}
    found = verification(fork(tmp_path, resilience={"index": "todini", "at_least": 0.5}, load_cases=[case]), [1, 0])
    index = by_hand(200, 100, flow=0.01, least=(20, 15))
    assert found.resilience == pytest.approx(index, abs=1e-4)
    assert (
        f'minimum resilience met by {100 * (found.resilience - 0.5):.3f} percentage points at 0:00 in load case "peak"'
        in str(found)
    )


def test_the_limit_is_part_of_acceptance(tmp_path):
    problem = fork(tmp_path, resilience={})
    index = verification(problem, [1, 0]).resilience
    assert verification(problem.with_resilience(index), [1, 0]).passed
    assert not verification(problem.with_resilience(index + 2e-5), [1, 0]).passed


def test_an_index_without_a_denominator_is_explained(tmp_path):
    low = fork(tmp_path, head=27, resilience={"at_least": 0.1})
    assert "Resilience has no value" in str(verification(low, [1, 1]))
    with pytest.raises(wdnopt.InputError, match=r"not positive.*27\.50 m.*27\.00 m"):
        check_index(low)
    with pytest.raises(wdnopt.InputError, match="no junction with a minimum pressure draws water"):
        wdnopt.size(fork(tmp_path, demand=0, resilience={"at_least": 0.1}))
    check_index(fork(tmp_path))


@pytest.mark.parametrize("table", [{"at_least": 40}, {"at_least": -0.1}, {"index": "entropy"}, {"least": 0.4}])
def test_a_wrong_table_is_refused(tmp_path, table):
    with pytest.raises(wdnopt.InputError, match=r"resilience\."):
        fork(tmp_path, resilience=table)
