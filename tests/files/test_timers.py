"""A timetable says that a link is shut only where EPANET has it shut."""

import numpy as np
import pytest

from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network
from wdnopt.files.toolkit import Project

NETWORK = """[JUNCTIONS]
A 0 5
B 0 5
C 0 5
[RESERVOIRS]
R 50
Low 20
[TANKS]
T 40 3 0 6 8 0
[PIPES]
feed R A 500 200 100
cross A B 500 150 100
side R B 900 100 100
riser B T 300 100 100
spur A C 900 80 100
[PUMPS]
pump Low B HEAD curve
[VALVES]
valve B C 100 TCV 5
[CURVES]
curve 10 40
[TIMES]
Duration 50
Start ClockTime 5 am
[OPTIONS]
Units LPS
"""


def network_with(tmp_path, more):
    (path := tmp_path / "network.inp").write_text(NETWORK + more)
    return read_network(InpFile.read(path, None))


@pytest.mark.parametrize("seed", range(12))
def test_links_pass_water_just_when_their_timetables_say(tmp_path, seed):
    rng = np.random.default_rng(seed)
    settings = {"side": ["OPEN", "CLOSED"], "pump": ["OPEN", "CLOSED", "0", "0.9"], "valve": ["OPEN", "CLOSED", "8"]}
    lines = ["[STATUS]", f"pump {rng.choice(['OPEN', 'CLOSED'])}", "[CONTROLS]"]
    for name, own in settings.items():
        for _ in range(4):
            when = rng.choice([f"TIME {rng.integers(200) / 4}", f"CLOCKTIME {rng.integers(1, 12)}:30 PM"])
            lines.append(f"LINK {name} {rng.choice(own)} AT {when}")
    network = network_with(tmp_path, "\n".join(lines))
    assert {network.link_ids[link] for link in network.timetables} == set(settings)
    with Project(network.file) as project:
        steps = [(time_s, project.link_values(8) != 0) for time_s in project.periods()]
    times_s, is_open = (np.array(column) for column in zip(*steps, strict=True))
    for link, table in network.timetables.items():
        assert [not table.is_shut_throughout(time_s, time_s) for time_s in times_s] == is_open[:, link].tolist()
        assert table.open_share(network.duration_s) == pytest.approx(
            np.diff(times_s) @ is_open[:-1, link] / times_s[-1]
        )


@pytest.mark.parametrize(
    "more",
    [
        "[CONTROLS]\nLINK pump CLOSED AT TIME 3\nLINK pump OPEN IF NODE T BELOW 1",
        "[CONTROLS]\nLINK pump CLOSED AT TIME 3\n[RULES]\nRULE 1\nIF SYSTEM TIME > 9\nTHEN PUMP pump STATUS IS OPEN",
        "[CONTROLS]\nLINK pump CLOSED AT TIME 3 DISABLED",
        "[CONTROLS]\nLINK riser CLOSED AT TIME 3",
    ],
)
def test_a_link_that_anything_else_can_open_has_no_timetable(tmp_path, more):
    assert network_with(tmp_path, more).timetables == {}
