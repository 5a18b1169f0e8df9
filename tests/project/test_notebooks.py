"""Data frames and WNTR models go in, and results come out in a form that a notebook shows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import STORED, TWO_LOOP

import wdnopt

NETWORK = TWO_LOOP / "network.inp"
PRICES = pd.DataFrame({"Diameter (in)": [6, 12.125], "Price ($/ft)": [3.048, 6.096], "Material": ["PVC", None]})


def problem_with(catalogue=PRICES, **keywords):
    return wdnopt.sizing_problem(NETWORK, catalogue, min_pressure_m=30, **keywords)


@pytest.mark.parametrize("prices", [PRICES, PRICES.set_index("Diameter (in)"), PRICES.set_axis([150, 300])])
def test_a_data_frame_is_a_catalogue(prices):
    problem = problem_with(prices)
    assert problem.diameter_m[0] == pytest.approx([0.1524, 0.307975]) and problem.cost_per_m[0] == pytest.approx(
        [10, 20]
    )
    assert problem.options.material[0].tolist() == ["PVC", ""] and "data frame for catalogue" in problem.tables_read[0]


@pytest.mark.parametrize(
    "nodes",
    [
        pd.DataFrame({"node": [3.0, 6.0], "min_pressure_m": [25, 35], "max_pressure_m": [np.nan, np.inf]}),
        pd.DataFrame({"node": ["3", "6"], "min_pressure_m": [25, 35]}, index=["a", "b"]),
        pd.Series({"3": 25, "6": 35}, name="min_pressure_m"),
        pd.DataFrame({"Min pressure (ft)": [25 / 0.3048, 35 / 0.3048]}, index=pd.Index([3, 6], name="Junction")),
    ],
)
def test_a_data_frame_is_a_table_of_nodes(nodes):
    usual, case = problem_with(nodes=nodes), problem_with(load_cases=[{"name": "a", "limits": {"nodes": nodes}}])
    for limits in (usual.limits, case.load_cases[0].limits):
        assert limits.min_pressure_m[:6] == pytest.approx([30, 25, 30, 30, 35, 30])


@pytest.mark.parametrize(
    "keep", [pd.Series(["1", "2"], index=["7", "8"]), pd.Series({"1": True, "2": True, "3": False})]
)
def test_a_series_is_a_list_of_ids_or_a_mask(keep):
    assert problem_with(keep=keep).pipes.tolist() == [2, 3, 4, 5, 6, 7]


def test_a_data_frame_lists_pipes_and_hydrants():
    hydrants = pd.DataFrame({"node": ["3"], "flow_l_s": [12]})
    problem = problem_with(keep=pd.DataFrame({"pipe": [1, 2]}), fire_flow=[{"hydrants": hydrants}])
    assert len(problem.pipes) == 6 and problem.fires[0].hydrant.flow_m3_s == 0.012


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"catalogue": PRICES.assign(**{"Price ($/ft)": [1, None]})}, r"catalogue, row 2: Price \(\$/ft\) is empty"),
        ({"catalogue": PRICES.iloc[:0]}, "no rows"),
        ({"nodes": pd.DataFrame({"min_pressure_m": [25, 35]}, index=[2, 3])}, "no column for the node's id"),
        ({"nodes": pd.DataFrame({"node": ["99"], "min_pressure_m": [25]})}, 'nodes, row 1: "99" is not a junction'),
        ({"nodes": 7}, "the path of a table"),
    ],
)
def test_a_wrong_data_frame_is_explained(keywords, message):
    with pytest.raises(wdnopt.InputError, match=message):
        problem_with(**keywords)


def test_a_wntr_model_is_verified_and_started_from(two_loop, tmp_path):
    wntr = pytest.importorskip("wntr")
    model = wntr.network.WaterNetworkModel(str(STORED / "sizing" / "design.inp"))
    assert wdnopt.verify(two_loop, model).passed
    assert wdnopt.size(two_loop, start=model, method="ils", max_evaluations=1, workers=1, out=tmp_path).cost == 419_000
    model.get_link("1").diameter = 0.254
    assert "minimum pressure broken" in str(wdnopt.verify(two_loop, model))
    with pytest.raises(wdnopt.InputError, match=r"got a dict.*WNTR model"):
        wdnopt.verify(two_loop, {"1": 254})


@pytest.mark.parametrize("kind", ["sizing", "control"])
def test_a_result_shows_itself(kind):
    result = replace(wdnopt.load_result(STORED / kind), title="<b>x</b>", warnings=("<i>y</i>",), currency="$$^")
    card = result._repr_html_()
    assert "&lt;b&gt;x" in card and "&lt;i&gt;y" in card and ">Status</th>" in card and "data:image/png" in card
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
