"""Quick proofs of infeasibility name the case and the limit that are to blame."""

import pytest

import wdnopt
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.impossible import quick_proof

NETWORK = "[JUNCTIONS]\nA 0 2\nB 10 2\n[RESERVOIRS]\nR 50\n[PIPES]\n1 R A 100 100 120\n2 A B 100 100 120\n"
NETWORK += "[OPTIONS]\nUnits LPS"
ROW = {"diameter_mm": 100, "cost_per_m": 1}  # 7.854 L/s at 1 m/s
TWIN = {"existing": [{"pipes": ["1"], "duplicate": [ROW]}]}


def fire(flow_l_s, node="A", **limits):
    return {"fire_flow": [{"hydrants": [node], "flow_l_s": flow_l_s, "limits": limits}]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (fire(5, min_pressure_m=45), ["Node B", '"fire at A"', "minimum pressure of 45 m"]),
        (fire(5, "B", max_velocity_m_s=1), ["Pipe 1", "9.00 L/s", '"fire at B"', "velocity of 1 m/s", "most 7.8"]),
        (fire(3, "B", max_velocity_m_s=1), None),
        (fire(5, max_velocity_m_s=1) | TWIN, None),
        (fire(12, max_velocity_m_s=1) | TWIN, ["Pipes 1", "1_T", "16.00 L/s", "most 15.7"]),
        (
            TWIN | {"max_velocity_m_s": 0.4, "load_cases": [{"name": "repair", "closed": ["1"]}]},
            ["Pipe 1_T", '"repair"', "velocity of 0.4 m/s"],
        ),
        ({"max_head_loss_m_km": 2, "max_velocity_m_s": 2}, ["Pipe 1", "the maximum head loss of 2 m/km"]),
        ({"catalogue": [ROW | {"max_velocity_m_s": 0.4}]}, ["Pipe 1", "the catalogue's maximum velocity of 0.4 m/s"]),
        (fire(20) | {"catalogue": [ROW | {"max_velocity_m_s": 0.6}], "max_head_loss_m_km": 9}, None),
    ],
)
def test_the_proof_names_what_is_to_blame(tmp_path, keys, words):
    (path := tmp_path / "network.inp").write_text(NETWORK)
    problem = wdnopt.sizing_problem(path, min_pressure_m=10, **{"catalogue": [ROW]} | keys)
    proof = quick_proof(problem, build_system(problem).tolerant())
    assert proof is None if words is None else all(word in proof for word in words), proof
