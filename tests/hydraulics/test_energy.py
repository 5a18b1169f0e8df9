"""The pumps' energy against EPANET's own report, and its sensitivities against further runs."""

import re
import warnings

import numpy as np
import pytest
from oracles import en, wntr_networks
from pumping_schemes import SIZED, Station

import wdnopt
from wdnopt.hydraulics.epanet.life_cost import cost_of_energy
from wdnopt.hydraulics.pump_power import kw_per_m4_s, powers_m4_s
from wdnopt.hydraulics.sensitivities.energy import energy_by_option
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

ONE_YEAR = {"years": 1, "discount_rate": 0}


def reported(path, folder):
    """By pump, from EPANET's report: its kWh a year, its mean efficiency, and its cost for a day."""
    project = en.createproject()
    en.open(project, str(path), str(folder / "run.rpt"), str(folder / "run.out"))
    en.setreport(project, "ENERGY YES")
    with warnings.catch_warnings(action="ignore"):
        for step in (en.solveH, en.saveH, en.report, en.close, en.deleteproject):
            step(project)
    table = (folder / "run.rpt").read_text().partition("Energy Usage:")[2]
    rows = re.findall(r"^\s+(\S+)((?:\s+[\d.]+){6})\s*$", table, re.MULTILINE)
    figures = {name: list(map(float, numbers.split())) for name, numbers in rows}
    return {name: (87.6 * used * kw, percent, cost) for name, (used, percent, _, kw, _, cost) in figures.items()}


@pytest.mark.parametrize("name", ["Net1", "Net3"])
def test_every_result_has_the_energy_of_epanets_report(tmp_path, name):
    path = wntr_networks() / f"{name}.inp"
    problem = wdnopt.sizing_problem(path, [(400, 1), (500, 2)], min_pressure_m=-20, size=["111"])
    result = wdnopt.size(problem, method="ils", workers=1, max_evaluations=5, out=tmp_path / "out")
    for file, operation, total in (
        (tmp_path / "out" / "design.inp", result.operation, result.energy_kwh_per_year),
        (path, result.operation_before, result.energy_kwh_per_year_before),
    ):
        expected = reported(file, tmp_path)
        for pump in operation.pumps:
            assert (pump.energy_kwh_per_year, pump.efficiency_percent) == pytest.approx(expected[pump.id][:2], rel=2e-3)
        assert total == pytest.approx(sum(kwh for kwh, *_ in expected.values()), rel=2e-3)


def test_the_networks_own_tariff_costs_what_epanet_reports(tmp_path):
    station = Station(tmp_path, "switched", 0, chooses=False)
    text = station.path.read_text().replace("Pattern Timestep 8", "Pattern Timestep 8\nPattern Start 8")
    station.path.write_text(text + "\n[ENERGY]\nPump U Price 0.4")
    keys = {"min_pressure_m": 0, "size": SIZED, "tanks": {"recover": True}, "energy": ONE_YEAR}
    problem = wdnopt.sizing_problem(station.path, [(200, 1, 130)], **keys)
    a_day = reported(station.path, tmp_path)["U"][2]
    assert cost_of_energy(problem, problem.largest) == pytest.approx(365 * a_day, rel=1e-3)


@pytest.mark.parametrize("speed", [1, 0.9, 1.1])
def test_the_formula_of_power_is_epanets(tmp_path, speed):
    station = Station(tmp_path, "shared", 0, chooses=False)
    text = station.path.read_text().replace("HEAD own", f"HEAD own SPEED {speed}")
    station.path.write_text(text + "\nSpecific Gravity 1.05")
    problem = station.problem
    log = inspect_design(problem, problem.largest).operation
    (pump,) = problem.network.pumps.values()
    power_kw = kw_per_m4_s(problem.network) * powers_m4_s(pump, log.pump_flows_m3_s[0], speed)
    assert power_kw == pytest.approx(log.pump_powers_kw[0], rel=1e-5)


@pytest.mark.parametrize("kind", ["fed", "shared", "shared by day", "boosted"])
def test_the_sensitivities_foretell_a_small_change(tmp_path, kind):
    path = Station(tmp_path, kind, 0).path
    problem = wdnopt.sizing_problem(path, [(100, 1), (103, 2)], min_pressure_m=0, size=SIZED, energy=ONE_YEAR)
    design = problem.smallest
    changes = [
        cost_of_energy(problem, design + step) - cost_of_energy(problem, design) for step in np.eye(4, dtype=int)
    ]
    table = energy_by_option(problem, design, Run())
    assert table[:, 1] == pytest.approx(changes, rel=0.1, abs=0.05)
    assert (kind == "fed") == (np.abs(changes).max() < 0.05)


def test_a_rising_main_saves_its_friction_wherever_the_cycle_ends(tmp_path):
    """Over many cycles, the water that is left in the tank hardly counts. One day's estimate must be near that."""

    def problem_of(hours):
        (path := tmp_path / f"{hours}.inp").write_text(
            "[JUNCTIONS]\nA 0 0\nB 20 6\n[RESERVOIRS]\nR 0\n[TANKS]\nT 50 2 0 4 8 0\n[PUMPS]\nU R A HEAD c\n"
            "[PIPES]\nM A T 2000 150 130\nP T B 500 150 130\n[CURVES]\nc 15 62\n[OPTIONS]\nUnits LPS\n"
            f"[CONTROLS]\nLINK U OPEN IF NODE T BELOW 1.5\nLINK U CLOSED IF NODE T ABOVE 3\n[TIMES]\nDuration {hours}"
        )
        keys = {"tanks": {"end_level_m": {"T": 1}}, "energy": ONE_YEAR | {"price_per_kwh": 1}}
        return wdnopt.sizing_problem(path, [(150, 1), (165, 2)], min_pressure_m=0, **keys)

    long = problem_of(5000)
    saved = cost_of_energy(long, np.array([0, 0])) - cost_of_energy(long, np.array([1, 0]))
    for hours in (46, 48, 50, 52):
        table = energy_by_option(problem_of(hours), np.array([0, 0]), Run())
        assert -table[0, 1] == pytest.approx(saved, rel=0.3)
        assert abs(table[1, 1]) < 0.01 * saved


def test_a_rise_in_energy_is_a_warning(tmp_path):
    station = Station(tmp_path, "switched", 0)

    def warnings_with(diameter_mm):
        problem = wdnopt.sizing_problem(station.path, [(diameter_mm, 1)], min_pressure_m=-50, size=SIZED)
        result = wdnopt.size(problem, method="ils", workers=1, max_evaluations=3)
        return result.energy_kwh_per_year / result.energy_kwh_per_year_before - 1, " ".join(result.warnings)

    rise, words = warnings_with(90)
    assert rise > 0.05 and f"{rise:.1%} more energy" in words and "add [energy]" in words
    assert "more energy" not in warnings_with(200)[1]
