"""Times and loads are read without a solve. EPANET's own run is the oracle."""

import numpy as np
import pytest
from oracles import en

from wdnopt import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network
from wdnopt.files.toolkit import Project


def random_file(seed, events):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def pattern():
        return pick("", "1", "a", "b")

    patterns = "\n".join(f"{name} " + " ".join(map(str, rng.uniform(0.7, 1.3, rng.integers(1, 6)))) for name in "1ab")
    tank = f"[TANKS]\nT 20 1 0 3 {rng.uniform(2, 9)} 0\n[PIPES]\nriser B T 300 100 120" if events else ""
    times = [rng.integers(1, 600) for _ in range(rng.integers(5) * events)]
    controls = "\n".join(f"LINK twin {('CLOSED', 'OPEN')[i % 2]} AT TIME {t / 60}" for i, t in enumerate(sorted(times)))
    text = f"""[JUNCTIONS]
A 0 2 {pattern()}
B 0 3 {pattern()}
[RESERVOIRS]
R 50 {pattern()}
S 10
[PIPES]
main R A 500 200 120
street A B 500 150 120
twin A B 500 150 120
{tank}
[PUMPS]
U S A HEAD c {pick("", "SPEED 0.9", "PATTERN a", "SPEED 0.8 PATTERN off")}
[CURVES]
c 5 40
[STATUS]
{pick("", "U Closed", "U 1.1")}
[DEMANDS]
{pick("", f"B 1 {pattern()}", "B 1 a" + chr(10) + f"B -0.5 {pattern()}")}
[PATTERNS]
off 1 0 0.9
{patterns}
[CONTROLS]
{controls}
[OPTIONS]
Units {pick("LPS", "CMH", "GPM")}
Demand Multiplier {pick(1, 1.7)}
{pick("", "Pattern b", "Pattern none")}
[TIMES]
Duration {pick(0, 90, 360, 475, 600)} MIN
Hydraulic Timestep {pick(20, 45, 60, 120)} MIN
Pattern Timestep {pick(30, 60, 70, 180)} MIN
Pattern Start {pick(0, 0, 10, 60, 200)} MIN
Report Timestep {pick(50, 60, 240, 360)} MIN
Report Start {pick(0, 25)} MIN
"""
    return InpFile("random", text)


def epanet_loads(network):
    """By time: the demands, the heads of the reservoirs, and the speed of the pump."""
    with Project(network.file) as project:
        return {
            time: [
                *project.node_values(en.FULLDEMAND)[:2] * project.units.flow,
                *project.node_values(en.HEAD)[2:4] * project.units.length,
                project.link_values(en.SETTING)[network.link_index["U"]],
            ]
            for time in project.periods()
        }


def row(network, loads, at):
    return [*loads.demand_m3_s[at, :2], *loads.source_head_m[at, 2:4], loads.pump_speed[at, network.link_index["U"]]]


@pytest.mark.parametrize("events", [False, True])
def test_periods_are_visited_by_epanet_with_the_same_loads(events):
    for seed in range(100):
        network = read_network(random_file(seed, events))
        visited, times = epanet_loads(network), network.periods.time_s.tolist()
        assert set(times) <= set(visited) if events else times == list(visited), seed
        for at, time in enumerate(times):
            assert row(network, network.periods, at) == pytest.approx(visited[time]), seed
        if events:
            reported = [time for time in visited if time % network.clock.report_step_s == 0]
            expected = [time for time in reported if time <= network.duration_s]
            assert network.with_reported_periods().periods.time_s.tolist() == expected, seed


def test_an_accepted_time_has_the_loads_of_the_first_step_at_or_after_it():
    shifted, refusals = 0, set()
    for seed in range(50):
        network = read_network(random_file(seed, events=True))
        visited = epanet_loads(network)
        for time in range(0, 40_000, 900):
            try:
                network.check_time(time, "case")
            except InputError as error:
                refusals |= {cause for cause in ("runs from", "hydraulic step", "can shift") if cause in str(error)}
                continue
            step = min(step for step in visited if step >= time)
            shifted += step != time
            assert row(network, network.loads_at([time]), 0) == pytest.approx(visited[step]), (seed, time)
    assert shifted > 20 and len(refusals) == 3
