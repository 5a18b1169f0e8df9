"""Published files as they were published. These skip without the benchmark folder."""

import numpy as np
import pytest

import wdnopt


def variant(shared, name, network=None, catalogue=None, **keys):
    folder, inputs = shared / "instances" / name, shared / "inputs"
    return wdnopt.sizing_problem(
        inputs / network if network else folder / "network.inp",
        inputs / catalogue if catalogue else folder / "pipes.csv",
        **keys,
    )


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("two-loop", {"catalogue": "tln-design_problem.csv"}),
        ("two-loop", {"network": "two-loop-utf16.inp"}),
        ("two-loop", {"network": "saved-by-epanet-2.3.inp"}),
        ("balerma", {"catalogue": "BIN_Cost.csv"}),
        ("new-york", {"catalogue": "nyt-design_problem.csv", "size": [str(pipe) for pipe in range(101, 122)]}),
    ],
)
def test_published_files_state_the_same_problem(shared, name, files):
    clean = wdnopt.load_problem(shared / "instances" / name / "problem.toml")
    found = variant(shared, name, min_pressure_m=30, **files)
    for table in ("diameter_m", "pipe_cost", "roughness"):
        assert getattr(found, table) == pytest.approx(getattr(clean, table), rel=1e-7)


def test_modenas_published_node_table(shared):
    clean = wdnopt.load_problem(shared / "instances" / "modena" / "problem.toml")
    found = variant(shared, "modena", min_pressure_m=20, nodes=shared / "inputs" / "MOD_Pressure.csv")
    assert np.array_equal(found.limits.max_pressure_m, clean.limits.max_pressure_m)


def test_maxima_read_as_minima_name_the_nodes_that_cannot_be_served(shared):
    problem = variant(shared, "fossolo", min_pressure_m=40, nodes=shared / "inputs" / "FOS_Pressure.csv")
    result = wdnopt.size(problem, time_limit=30)
    assert result.status == "infeasible" and "cannot serve these nodes" in result.summary()


def test_heads_as_elevations_are_infeasible_at_once(shared):
    result = wdnopt.size(variant(shared, "fossolo-iron", "heads-as-elevations.inp", min_pressure_m=40))
    assert result.status == "infeasible" and "no source gives more" in result.notes[0]


def test_old_form_of_pump_line_gets_its_remedy(shared):
    with pytest.raises(wdnopt.InputError, match="70 30 1 POWER"):
        variant(shared, "goyang", "GOY.inp", min_pressure_m=15)


def test_network_that_wntr_refuses_is_read(shared):
    assert len(variant(shared, "two-loop", "apulia.inp", min_pressure_m=10).pipes) == 34


def test_expand_12(shared):
    result = wdnopt.expand(shared / "instances" / "expand-12" / "problem.toml")
    assert result.added == ("C5", "C8", "C11") and result.critical["J2"] == pytest.approx(0.0293860, abs=1e-7)
