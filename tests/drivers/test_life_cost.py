"""Least life cost with a choice of pumps, against an enumeration that uses only the EPANET toolkit."""

from dataclasses import replace

import openpyxl
import pytest
from pumping_schemes import KINDS, RATE, YEARS, Station

import wdnopt
from wdnopt.drivers.sizing.search import search
from wdnopt.heuristics.sizing.registry import HEURISTICS
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.runtime.messages import Candidate
from wdnopt.runtime.run import Run


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        *((kind, {"has_tariff": "day" in kind or kind == "switched"}) for kind in KINDS),
        ("shared", {"fire_l_s": 8}),
        ("tank", {"chooses": False}),
    ],
    ids=str,
)
def test_the_optimum_of_enumeration_is_found_and_proven(tmp_path, kind, keys):
    station = Station(tmp_path, kind, 1, **keys)
    result = wdnopt.size(station.problem, method="exact", workers=1, max_evaluations=3000, gap=0)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(station.optimum, rel=1e-7)
    assert sum(result.cost_parts.values()) == pytest.approx(result.cost)
    assert wdnopt.verify(station.problem, result).passed


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    return Station(tmp_path_factory.mktemp("station"), "switched", 1)


@pytest.mark.parametrize("method", HEURISTICS)
def test_every_heuristic_chooses_the_pump_and_counts_its_energy(station, method):
    kind = HEURISTICS[method].parameters
    run = Run(evaluations=700, seed=1)
    search(run, station.problem, method, None, kind and kind(), True)
    best = [message.solution for message in run.sent if isinstance(message, Candidate)][-1]
    assert life_cost(station.problem, best) == pytest.approx(station.optimum, rel=0.01)


def test_a_result_states_its_pump_its_parts_and_its_payback(station, tmp_path):
    result = wdnopt.size(station.problem, method="exact", workers=1, max_evaluations=2000, gap=0, out=tmp_path / "out")
    _, name = min(station.costs, key=station.costs.get)
    assert result.pump_choices == {"U": name} and name != "own"
    assert result.cost_parts["pumps"] == next(row.cost for row in station.rows if row.name == name)
    a_year = result.cost_parts["energy"] * RATE / (1 - (1 + RATE) ** -YEARS)
    assert result.energy_kwh_per_year == pytest.approx(a_year / 0.25, rel=1e-5)
    payback = result.payback
    saved = [payback.saving_a_year * (1 - (1 + RATE) ** -years) / RATE for years in (payback.years - 1, payback.years)]
    assert saved[0] < payback.dearer_to_build <= saved[1]

    assert wdnopt.load_result(tmp_path / "out") == result
    assert wdnopt.verify(station.problem, tmp_path / "out" / "design.inp").passed
    assert not wdnopt.verify(station.problem, replace(result, pump_choices={"U": "own"})).passed
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert f"Pump U: {name}" in page and 'id="energy"' in page and "This one pays within" in page
    result.to_excel(tmp_path / "d.xlsx")
    assert dict(openpyxl.load_workbook(tmp_path / "d.xlsx")["Summary"].values)["pump U"] == name
    again = wdnopt.size(station.problem, start=tmp_path / "out" / "design.inp", method="ils", max_evaluations=1)
    assert again.cost == result.cost


def test_a_front_chooses_pumps_and_begins_at_the_least_life_cost(tmp_path):
    station = Station(tmp_path, "shared", 0)
    front = wdnopt.front(station.problem, workers=1, max_evaluations=10_000, out=tmp_path / "out")
    assert front.points[0].cost == pytest.approx(station.optimum, rel=1e-5)
    assert front.points[0].pumps == f"U: {min(station.costs, key=station.costs.get)[1]}"
    assert all(min(abs(point.cost / cost - 1) for cost in station.costs.values()) < 1e-5 for point in front.points)
    stored = wdnopt.load_result(tmp_path / "out")
    assert wdnopt.verify(station.problem, stored).passed
    assert stored.write_point(len(front.points) - 1, tmp_path / "last.inp").passed


def test_a_solver_minimises_the_life_cost_of_a_changed_model(tmp_path):
    station = Station(tmp_path, "fed", 0)
    _, best = min(station.costs, key=station.costs.get)
    model = wdnopt.export(station.problem, "polyhedral")
    model.fits["U", best].fix(0)
    result = wdnopt.size(station.problem, model=model, workers=1, max_evaluations=300)
    assert result.cost == pytest.approx(
        min(cost for (_, name), cost in station.costs.items() if name != best), rel=1e-5
    )
